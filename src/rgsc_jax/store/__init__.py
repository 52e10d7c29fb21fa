"""The run directory: its settings, checkpoints, snapshots and metrics, in every format."""

from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.run import Run, Snapshot, find_snapshot, load_run, parse_snapshot
