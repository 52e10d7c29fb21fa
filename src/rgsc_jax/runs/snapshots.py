"""The network of a run at one iteration."""

from typing import NamedTuple

import jax
import numpy as np

from rgsc_jax.errors import UsageError
from rgsc_jax.networks.network import Weights
from rgsc_jax.runs import checkpoints
from rgsc_jax.runs.directory import RunDirectory
from rgsc_jax.runs.run import Run
from rgsc_jax.training.trainer import make_network


class Snapshot(NamedTuple):
    run: Run
    iteration: int

    def __str__(self) -> str:
        return f"{self.run.path}@{self.iteration}"

    def weights(self) -> Weights:
        """As NumPy arrays, which any device can take."""
        shapes = jax.eval_shape(make_network(self.run.config).init, np.zeros(2, np.uint32))
        like = jax.tree.map(lambda x: np.empty(x.shape, x.dtype), shapes)
        return checkpoints.restore(RunDirectory(self.run.path).snapshots, self.iteration, like)


def find_snapshot(run: Run, iteration: int | None = None) -> Snapshot:
    """The snapshot of that iteration, or the latest."""
    stored = run.snapshots
    if not stored:
        raise UsageError(f"{run.path} has no snapshot yet. Train it first.")
    if iteration is not None and iteration not in stored:
        listing = ", ".join(map(str, stored))
        raise UsageError(f"{run.path} has no snapshot of iteration {iteration}. It has {listing}.")
    return Snapshot(run, stored[-1] if iteration is None else iteration)
