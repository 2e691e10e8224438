"""From a plan out to circuits, and from their counts back to a value."""
