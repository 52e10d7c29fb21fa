"""The training loop: resume, iterate, save. Every process of a cluster runs all of it."""

import contextlib
import functools
import logging
import math
import time
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import runtime
from rgsc_jax.base.errors import RunError, Stopped, UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.networks.network import Weights
from rgsc_jax.records.sgf_reader import check_has_sgf
from rgsc_jax.runs import cluster
from rgsc_jax.runs.directory import RunDirectory, default_path, package_versions
from rgsc_jax.runs.effective_settings import effective_settings
from rgsc_jax.runs.ownership import check_shared
from rgsc_jax.runs.recorder import Recorder
from rgsc_jax.runs.run import Run, Snapshot, load_run, parse_snapshot
from rgsc_jax.runs.snapshots import load_weights
from rgsc_jax.runs.stopping import StopRequests
from rgsc_jax.runs.supervised_start import SupervisedStart
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import Config, to_values
from rgsc_jax.training.footprint import Footprint, device_capacity, staleness_warning
from rgsc_jax.training.mesh import idle_devices_note
from rgsc_jax.training.optimizer import rate_share
from rgsc_jax.training.trainer import Metrics, Trainer, TrainState
from rgsc_jax.training.warm_up import warm_up

Measure = Callable[[Weights], float]
"""From weights on the host to their score against some opponent."""
OpenMeasure = Callable[[Config], contextlib.AbstractContextManager[Measure | None]]


class Watcher:
    """Is told, in the leading process, how a run goes. This one only passes on warnings."""

    owns_process = False
    """Whether a second Ctrl-C may end the process, which in a notebook is the user's kernel."""

    def told(self, text: str) -> None:
        """News of the supervised start."""

    def opened(self, run: Run, iteration: int, devices: list[Any]) -> None:
        """The directory is ours, and holds `iteration` iterations. Compiling comes next."""

    def warming_up(self, source: Snapshot) -> None:
        """Fine-tuning begins."""

    def compiled(self, iteration: int) -> None:
        """Training goes on after `iteration`."""

    def iterated(self, metrics: Metrics) -> None:
        """An iteration is done, and is being saved."""

    def warned(self, text: str) -> None:
        if cluster.is_leader():
            logging.getLogger("rgsc_jax").warning(text)


def train(
    request: Request,
    out: str | PathLike[str] | None,
    watcher: Watcher,
    open_measure: OpenMeasure = lambda config: contextlib.nullcontext(),
) -> Run:
    """Players come after this package, so the caller hands in the measure of strength."""
    directory = RunDirectory(default_path(request.config) if out is None else as_path(out))
    stop = StopRequests(watcher.owns_process)
    watcher = watcher if cluster.is_leader() else Watcher()
    settings = cluster.together(
        lambda: effective_settings(request, directory, runtime.device_multiple())
    )
    config = settings.config
    cluster.check_same(to_values(config) | package_versions())
    trainer = Trainer(config)
    devices, footprint = list(trainer.mesh.devices.flat), Footprint.of(trainer)
    cluster.together(lambda: footprint.check(device_capacity(devices)))

    if config.keep_games:
        check_has_sgf(trainer.selfplay.game, "Leave out --keep-games.")
    lessons = None
    if config.records and not cluster.on_leader(directory.saved_iterations):
        cluster.on_leader(lambda: directory.check(config))
        lessons = SupervisedStart(trainer, directory, watcher.told)

    with _explaining_failures(directory.path, footprint), contextlib.ExitStack() as stack:
        measure = cluster.together(lambda: stack.enter_context(open_measure(config)))
        token = cluster.on_leader(lambda: stack.enter_context(directory.writing(settings)))
        cluster.together(lambda: check_shared(directory.path, token))
        recorder = stack.enter_context(Recorder(directory, token))
        watcher.opened(Run(directory.path, config), recorder.saved, devices)
        idle = idle_devices_note(trainer.mesh, config.workers)
        for text in filter(
            None, [_kept_note(request.config, config), idle, staleness_warning(config)]
        ):
            watcher.warned(text)
        if recorder.saved < config.iterations or not recorder.has_snapshot(recorder.saved):
            stack.enter_context(stop)
            _iterate(trainer, directory, recorder, stop, watcher, measure, lessons)
        else:
            recorder.rewind()
    return load_run(directory.path)


def _iterate(
    trainer: Trainer,
    directory: RunDirectory,
    recorder: Recorder,
    stop: StopRequests,
    watcher: Watcher,
    measure: Measure | None,
    lessons: SupervisedStart | None,
) -> None:
    config = trainer.config
    warm_up_metrics: Metrics = {}

    def stop_if_asked() -> None:
        if signal := stop.agreed():
            recorder.wait()
            raise Stopped(signal, recorder.saved, directory.path)

    def start() -> TrainState:
        if config.records:  # they are not read yet if the first checkpoint has proved damaged
            supervised = lessons or SupervisedStart(trainer, directory, watcher.told)
            state, metrics = supervised.run(stop_if_asked)
            warm_up_metrics.update(metrics)
            return state
        if not config.init_from:
            return trainer.init()
        source = parse_snapshot(config.init_from, config.game)
        watcher.warming_up(source)
        state, metrics = warm_up(trainer, cluster.together(lambda: load_weights(source)))
        warm_up_metrics.update(metrics, init_iteration=source.iteration)
        return state

    with trainer.compiling():
        state = recorder.resume(trainer, start, watcher.warned)
        positions = trainer.positions(state.workers)
    iteration, devices = recorder.saved, list(trainer.mesh.devices.flat)
    cluster.on_leader(lambda: directory.record_environment(iteration + 1, devices))
    if iteration == 0 or iteration >= config.iterations:
        recorder.snapshot(iteration, state)
    watcher.compiled(iteration)

    while iteration < config.iterations:
        stop_if_asked()
        iteration += 1
        keep = functools.partial(
            recorder.record_games, iteration, trainer.selfplay.game, config.keep_games
        )
        share = rate_share(config, iteration)
        state, positions, metrics = trainer.iterate(state, positions, share, keep)
        totals = {"iteration": iteration, "states": iteration * config.states_per_iteration}
        metrics = totals | metrics | (warm_up_metrics if iteration == 1 else {})
        recorder.wait()
        _check_finite(metrics, state, directory)
        if buffers := trainer.buffers(state):
            recorder.record_buffers(iteration, buffers, config.control.temperature)
        due = iteration % config.snapshot_every == 0 or iteration == config.iterations
        if due and measure:
            metrics |= _strength(measure, state, watcher)
        recorder.record(metrics, state, snapshot=due)
        watcher.iterated(metrics)
    recorder.wait()


def _strength(measure: Measure, state: TrainState, watcher: Watcher) -> Metrics:
    """Every process plays the match, so that none waits long in a collective for another."""
    started = time.perf_counter()
    try:
        score = measure(jax.device_get(state.learner.weights))
    except (RunError, UsageError) as error:  # a match that fails must not cost the run
        score = None
        watcher.warned(f"this snapshot's strength is not known: {error}")
    return {"strength": score, "strength_seconds": time.perf_counter() - started}


def _kept_note(asked: Config, settled: Config) -> str | None:
    old, new = to_values(asked), to_values(settled)
    changes = [f"{name} is {x}, not {old[name]}" for name, x in new.items() if x != old[name]]
    reason = "to fit the devices, or the run that is resumed or fine-tuned"
    return f"the preset is changed {reason}: {'; '.join(changes)}." if changes else None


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


@contextlib.contextmanager
def _explaining_failures(path: Path, footprint: Footprint) -> Iterator[None]:
    try:
        yield
    # JAX raises a ValueError when a program that it has run before fails.
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0][:200]
        if "RESOURCE_EXHAUSTED" in cause:
            raise RunError(f"a device ran out of memory ({cause}). {footprint.advice}") from error
        if jax.process_count() > 1:
            raise RunError(
                f"another process has probably died ({cause}). Start all of them again, and they "
                f"resume from the last checkpoint in {path}."
            ) from error
        raise
