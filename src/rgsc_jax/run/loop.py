"""The training loop: resume, iterate, save. Every process of a cluster runs all of it."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import jax
import numpy as np

from rgsc_jax.base import plugins, processes, runtime
from rgsc_jax.base.errors import RunError, Stopped, UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.games.env import State
from rgsc_jax.games.records.sgf_reader import check_has_sgf
from rgsc_jax.learn.build import make_network
from rgsc_jax.learn.footprint import Footprint, device_capacity, staleness_warning
from rgsc_jax.learn.mesh import idle_devices_note
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.optimizer import rate_share
from rgsc_jax.learn.stalls import StallWatch
from rgsc_jax.learn.trainer import Metrics, Trainer, TrainState
from rgsc_jax.learn.warm_up import warm_up
from rgsc_jax.run.effective_settings import effective_settings
from rgsc_jax.run.minutes import TimeBudget
from rgsc_jax.run.stopping import StopRequests
from rgsc_jax.run.strength import Measure, sparring
from rgsc_jax.run.supervised_start import SupervisedStart
from rgsc_jax.run.watcher import Watcher
from rgsc_jax.settings.request import Request, Stored
from rgsc_jax.settings.schema import Config, to_values
from rgsc_jax.store.directory import RunDirectory, default_path, package_versions
from rgsc_jax.store.ownership import check_shared
from rgsc_jax.store.recorder import Recorder
from rgsc_jax.store.run import Run, load_run, parse_snapshot
from rgsc_jax.store.snapshots import load_weights


def train(
    request: Request,
    out: str | PathLike[str] | None,
    watcher: Watcher,
    budget: TimeBudget | None = None,
) -> Run:
    """Trains a run, or resumes it."""
    with contextlib.ExitStack() as stack:
        training = Training(request, out, watcher, stack, budget)
        with training.stop:
            while training.step():
                pass
    return load_run(training.directory.path)


class Training:
    """A run that this process holds until `stack` closes. All is checked before it writes."""

    def __init__(
        self,
        request: Request,
        out: str | PathLike[str] | None,
        watcher: Watcher,
        stack: contextlib.ExitStack,
        budget: TimeBudget | None = None,
    ) -> None:
        path = default_path(request.config) if out is None else as_path(out)
        self.directory = directory = RunDirectory(path)
        self.stop = StopRequests(watcher.owns_process)
        self._watcher = watcher = watcher if processes.is_leader() else Watcher()
        self._settings, self._budget = processes.together(
            lambda: _settle(request, directory, budget)
        )
        config = self.config
        processes.check_same(to_values(config) | package_versions())
        self._trainer = trainer = Trainer(config)
        self._devices, footprint = list(trainer.mesh.devices.flat), Footprint.of(trainer)
        processes.together(lambda: footprint.check(device_capacity(self._devices)))
        if plugins.is_reference(config.method):  # tracing checks what a user's functions return
            list(trainer.lower())
        if config.keep_games:
            check_has_sgf(trainer.selfplay.game, "Leave out --keep-games.")
        self._supervised = None
        if config.records and not processes.on_leader(directory.saved_iterations):
            processes.on_leader(lambda: directory.check(config))
            self._supervised = SupervisedStart(trainer, directory, watcher.told)

        stack.enter_context(_explaining_failures(path, footprint))
        self._measure = processes.together(lambda: stack.enter_context(sparring(config)))
        token = processes.on_leader(lambda: stack.enter_context(directory.writing(self._settings)))
        processes.together(lambda: check_shared(path, token))
        self._recorder = stack.enter_context(Recorder(directory, token))
        self._iteration, self._stalls = (
            self._recorder.saved,
            StallWatch(config.network.stable_heads),
        )
        self._carry: tuple[TrainState, State] | None = None
        self._first_metrics: Metrics = {}
        watcher.opened(Run(path, config), self._iteration, self._devices)
        idle = idle_devices_note(trainer.mesh, config.workers)
        notes = (
            None if budget else _kept_note(request.config, config),
            idle,
            staleness_warning(config),
        )
        for text in filter(None, notes):
            watcher.warned(text)

    @property
    def config(self) -> Config:
        return self._settings.config

    @property
    def weights(self) -> Weights:
        """The latest, on the host."""
        assert self._carry
        return jax.device_get(self._carry[0].learner.weights)

    def step(self) -> Metrics | None:
        """One more iteration, whose save ends in the background. None once the run is done."""
        recorder = self._recorder
        if self._carry is None:
            if self._iteration >= self.config.iterations and recorder.has_snapshot(self._iteration):
                recorder.rewind()
                return None
            self._carry = self._resume()
        if self._iteration >= self.config.iterations:
            recorder.wait()
            return None
        self.stop_if_asked()
        config, trainer, iteration = self.config, self._trainer, self._iteration + 1
        keep = functools.partial(
            recorder.record_games, iteration, trainer.selfplay.game, config.keep_games
        )
        state, positions, metrics = trainer.iterate(
            *self._carry, rate_share(config, iteration), keep
        )
        totals = {"iteration": iteration, "states": iteration * config.states_per_iteration}
        metrics = totals | metrics | (self._first_metrics if iteration == 1 else {})
        self._carry, self._iteration = (state, positions), iteration
        recorder.wait()
        _check_finite(metrics, state, self.directory)
        if buffers := trainer.buffers(state):
            recorder.record_buffers(iteration, buffers, config.control.temperature)
        if self._budget:
            self._plan(self._budget)
        due = iteration % config.snapshot_every == 0 or iteration == self.config.iterations
        if due and self._measure:
            metrics |= _strength(self._measure, state, self._watcher)
        recorder.record(metrics, state, snapshot=due)
        self._watcher.iterated(metrics)
        for text in self._stalls.warnings(metrics):
            self._watcher.warned(text)
        return metrics

    def save(self, snapshot: bool = False) -> None:
        """Returns when the latest iteration is safe, with a snapshot of it if that is asked."""
        self._recorder.wait()
        if snapshot and self._carry:
            self._recorder.snapshot(self._iteration, self._carry[0])

    def stop_if_asked(self) -> None:
        if signal := self.stop.agreed():
            self.save()
            raise Stopped(signal, self._recorder.saved, self.directory.path)

    def _resume(self) -> tuple[TrainState, State]:
        trainer, recorder = self._trainer, self._recorder
        with trainer.compiling():
            state = recorder.resume(trainer, self._begin, self._watcher.warned)
            positions = trainer.positions(state.workers)
        self._iteration = iteration = recorder.saved
        processes.on_leader(lambda: self.directory.record_environment(iteration + 1, self._devices))
        if iteration == 0 or iteration >= self.config.iterations:
            recorder.snapshot(iteration, state)
        self._watcher.compiled(iteration)
        if self._budget:
            self._budget.start(iteration)
        return state, positions

    def _begin(self) -> TrainState:
        """The state before the first iteration: new, learnt from records, or fine-tuned."""
        config, trainer = self.config, self._trainer
        if config.records:  # they are not read yet if the first checkpoint has proved damaged
            start = self._supervised or SupervisedStart(trainer, self.directory, self._watcher.told)
            state, self._first_metrics = start.run(self.stop_if_asked)
            return state
        if not config.init_from:
            return trainer.init()
        source = parse_snapshot(config.init_from, config.game)
        self._watcher.warming_up(source)
        weights = processes.together(lambda: load_weights(source))
        state, metrics = warm_up(trainer, make_network(source.run.config), weights)
        self._first_metrics = metrics | {"init_iteration": source.iteration}
        return state

    def _plan(self, budget: TimeBudget) -> None:
        total, final = budget.plan(self._iteration, self.config.learner.cooldown)
        self._settings = self._settings._replace(
            config=dataclasses.replace(self.config, iterations=total)
        )
        self._watcher.planned(total, final)
        if final:
            self._budget, self._settings = None, self._settings._replace(minutes=budget.minutes)
            processes.on_leader(lambda: self.directory.write_settings(self._settings))


def _settle(
    request: Request, directory: RunDirectory, budget: TimeBudget | None
) -> tuple[Stored, TimeBudget | None]:
    """The run's settings, and the budget if its iterations are still to be found."""
    settings = effective_settings(request, directory, runtime.device_multiple())
    if budget is None:
        return settings, None
    if settings.config.archive_grows:
        raise UsageError("geve sizes its archive by the iterations. Give those, and not --minutes.")
    if settings.minutes == budget.minutes:
        iterations, budget = directory.read_config().iterations, None
    else:  # for now, enough that the cooldown has not begun
        iterations = max(settings.config.iterations, 4 * (directory.saved_iterations() + 1))
        settings = settings._replace(minutes=None)
    return settings._replace(
        config=dataclasses.replace(settings.config, iterations=iterations)
    ), budget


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
    changes = [
        f"{name} is {x}, not {old[name]}" for name, x in new.items() if x != old.get(name, x)
    ]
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
