"""The arrays that a run has stored."""

import functools

from rgsc_jax.base.runtime import devices_dividing
from rgsc_jax.learn.build import make_network
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.trainer import Trainer, TrainState
from rgsc_jax.store import checkpoints
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.migrations import migrate
from rgsc_jax.store.run import Run, Snapshot


def load_weights(snapshot: Snapshot) -> Weights:
    """As NumPy arrays, which any device can take."""
    like = checkpoints.on_host(make_network(snapshot.run.config).shapes)
    return checkpoints.restore(RunDirectory(snapshot.run.path).snapshots, snapshot.iteration, like)


def load_checkpoint(run: Run, iteration: int) -> TrainState | None:
    """The full state after that iteration, if that is the one which the run still holds."""
    directory = RunDirectory(run.path)
    if not iteration or directory.saved_iterations() != iteration:
        return None
    trainer = Trainer(run.config, devices_dividing(run.config.workers))
    return restore_state(directory, iteration, trainer)


def restore_state(directory: RunDirectory, iteration: int, trainer: Trainer) -> TrainState:
    like, resize = trainer.abstract_state(), trainer.config.archive_grows
    renamed = functools.partial(migrate, trainer.config)
    return checkpoints.restore(
        directory.checkpoints, iteration, like, trainer.init, resize, renamed
    )
