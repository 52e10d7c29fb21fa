"""The run directory: its settings, checkpoints, snapshots and metrics, in every format."""
