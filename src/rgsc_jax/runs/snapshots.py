"""The arrays that a run has stored."""

from rgsc_jax.base.runtime import devices_dividing
from rgsc_jax.networks.network import Weights
from rgsc_jax.runs import checkpoints
from rgsc_jax.runs.directory import RunDirectory
from rgsc_jax.runs.run import Run, Snapshot
from rgsc_jax.training.programs import make_network
from rgsc_jax.training.trainer import Trainer, TrainState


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
    return checkpoints.restore(directory.checkpoints, iteration, like, trainer.init, resize)
