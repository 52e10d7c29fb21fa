"""A run directory: its configuration, checkpoints and metrics, and the loop that fills it."""
