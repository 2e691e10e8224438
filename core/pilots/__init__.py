"""Plans from measured data."""
