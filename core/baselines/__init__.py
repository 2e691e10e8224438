"""Published groupings and shadows, written again from their descriptions."""
