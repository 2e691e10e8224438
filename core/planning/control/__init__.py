"""Time limits, interrupts, checkpoints and executors."""
