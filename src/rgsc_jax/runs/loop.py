"""The training loop: resume, iterate, save."""

import contextlib
import math
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.errors import RunError, UsageError
from rgsc_jax.runs import checkpoints
from rgsc_jax.runs.directory import RunDirectory, default_path, numbered
from rgsc_jax.runs.metrics import MetricsLog
from rgsc_jax.runs.run import Run, load_run
from rgsc_jax.settings.schema import Config, from_values, to_values
from rgsc_jax.training.trainer import Metrics, Trainer, TrainState


class Watcher:
    """Is told how a run goes. This one says nothing."""

    def opened(self, path: Path, iteration: int, devices: list[Any]) -> None:
        """The directory is ours, and holds `iteration` iterations. Compiling comes next."""

    def compiled(self) -> None: ...

    def iterated(self, metrics: Metrics) -> None:
        """An iteration is done and saved."""


def train(config: Config, out: str | PathLike[str] | None, watcher: Watcher) -> Run:
    config = from_values(to_values(config))  # one made by `dataclasses.replace` is unchecked
    if "://" in str(out):
        raise UsageError(f"{out} is not a local path. Give a local or mounted directory as --out.")
    directory = RunDirectory(default_path(config) if out is None else Path(out).expanduser())
    trainer = Trainer(config)
    with directory.writing(config):
        done = directory.saved_iterations()
        watcher.opened(directory.path, done, list(trainer.mesh.devices.flat))
        _prune(directory, done)
        with contextlib.closing(MetricsLog(directory, done)) as log:
            if done < config.iterations:
                _iterate(trainer, directory, done, log, watcher)
            elif done not in numbered(directory.snapshots):  # an unfinished run, cut short here
                checkpoints.save(
                    directory.snapshots, done, _resume(trainer, directory, done).learner.weights
                )
    return load_run(directory.path)


def _iterate(
    trainer: Trainer, directory: RunDirectory, done: int, log: MetricsLog, watcher: Watcher
) -> None:
    config = trainer.config
    directory.record_environment(done + 1, list(trainer.mesh.devices.flat))
    with trainer.compiling():
        state = _resume(trainer, directory, done)
        positions = trainer.positions(state)
    watcher.compiled()
    for iteration in range(done + 1, config.iterations + 1):
        state, positions, metrics = trainer.iterate(state, positions)
        metrics = {
            "iteration": iteration,
            "states": iteration * config.states_per_iteration,
        } | metrics
        _check_finite(metrics, state, directory)
        # The checkpoint comes last and commits the iteration: a resume discards all after it.
        log.append(metrics)
        if iteration % config.snapshot_every == 0 or iteration == config.iterations:
            checkpoints.save(directory.snapshots, iteration, state.learner.weights)
        checkpoints.save(directory.checkpoints, iteration, state)
        _prune(directory, iteration)
        watcher.iterated(metrics)


def _resume(trainer: Trainer, directory: RunDirectory, done: int) -> TrainState:
    if done:
        return checkpoints.restore(directory.checkpoints, done, trainer.abstract_state())
    state = trainer.init()
    if 0 not in numbered(directory.snapshots):
        checkpoints.save(directory.snapshots, 0, state.learner.weights)
    return state


def _prune(directory: RunDirectory, done: int) -> None:
    """Keeps the latest checkpoint, and the snapshots that lead up to it."""
    checkpoints.prune(directory.checkpoints, keep=lambda iteration: iteration == done)
    checkpoints.prune(directory.snapshots, keep=lambda iteration: iteration <= done)


def _check_finite(metrics: Metrics, state: TrainState, directory: RunDirectory) -> None:
    broken = [name for name, x in metrics.items() if x is not None and not math.isfinite(x)]
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(jax.device_get(state.learner))):
        broken.append("the weights")
    if broken:
        last = metrics["iteration"] - 1
        kept = f"The checkpoint of iteration {last} is kept in {directory.path}." if last else ""
        raise RunError(
            f"training diverged in iteration {last + 1}; not finite: {', '.join(broken)}. "
            f"Try a lower --learner.learning-rate with a new --out. {kept}".strip()
        )
