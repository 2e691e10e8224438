"""The value that a circuit would give without noise. docs/noiseless.md has the methods."""
