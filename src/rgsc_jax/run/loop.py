"""The training loop: resume, iterate, save. Every process of a cluster runs all of it."""

import contextlib
import functools
from dataclasses import replace
from os import PathLike

import jax

from rgsc_jax.base import as_path, plugins, processes, trust
from rgsc_jax.base.errors import Stopped
from rgsc_jax.base.mesh import idle_devices_note
from rgsc_jax.games.records import check_has_records
from rgsc_jax.networks.network import Weights
from rgsc_jax.run import effective_settings, failures, sizing
from rgsc_jax.run.effective_settings import check_finished, check_same_network, settings_warnings
from rgsc_jax.run.failures import Footprint, check_finite, device_capacity, stalled_heads
from rgsc_jax.run.minutes import TimeBudget
from rgsc_jax.run.starts import Starts, SupervisedStart, warm_up
from rgsc_jax.run.strength import Progress, sparring
from rgsc_jax.run.watcher import StopRequests, Watcher
from rgsc_jax.settings import Config, at_iteration, to_values
from rgsc_jax.settings.growth import NONE
from rgsc_jax.settings.request import Request
from rgsc_jax.store import Run, RunDirectory, load_run, parse_snapshot
from rgsc_jax.store.config_file import code_of
from rgsc_jax.store.directory import default_path, package_versions
from rgsc_jax.store.identity import edit_warnings
from rgsc_jax.store.recorder import Recorder
from rgsc_jax.store.restore import restore_state
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_network
from rgsc_jax.training.log import Metrics
from rgsc_jax.training.selfplay import Live
from rgsc_jax.training.trainer import Trainer, TrainState, rate_share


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
        training.stop_if_asked()  # a signal in the last iteration still reaches the caller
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
        if budget and request.config.preset in sizing.UNITS:
            seconds = 60 * budget.minutes * jax.process_count()  # a run that exists keeps its size
            request = sizing.sized(request, seconds * processes.on_leader(sizing.matrix_rate))
        settled = processes.together(lambda: effective_settings.settle(request, directory, budget))
        self._settings, self._budget = settled
        config = self.config
        processes.on_leader(lambda: check_finished(config, directory, named=out is not None))
        processes.check_same(to_values(config) | package_versions())
        self._trainer = trainer = Trainer(config, iteration=1)
        largest = Trainer(config, iteration=config.iterations)
        self._devices, footprint = list(trainer.mesh.devices.flat), Footprint.of(largest)
        processes.together(lambda: footprint.check(device_capacity(self._devices)))
        # Tracing checks what a user's functions return.
        if plugins.is_reference(config.method) or plugins.is_reference(config.search.score):
            list(trainer.lower())
        if config.keep_games:
            check_has_records(trainer.selfplay.game, "Leave out --keep-games.")
        new = not processes.on_leader(directory.saved_iterations)
        self._supervised = None
        if config.records and new:
            processes.on_leader(lambda: directory.check(config))
            self._supervised = SupervisedStart(trainer, directory, watcher)
        starts = config.starts and new
        self._starts = processes.together(lambda: Starts(trainer)) if starts else None

        stack.enter_context(failures.explaining_failures(path, footprint))
        rival = sparring(config, watcher.warned)
        self._measure = processes.together(lambda: stack.enter_context(rival))
        self._recorder = Recorder(directory, self._settings, trainer.mesh, stack, watcher.warned)
        self._iteration = self._recorder.saved
        self._latest: list[Metrics] = []
        trust.remember(code_of(to_values(config)))
        self._carry: tuple[TrainState, Live] | None = None
        self._first_metrics: Metrics = {}
        self._unsaved: list[Metrics] = []
        self._progress: Progress | None = None
        timed = bool(self._settings.minutes)
        watcher.opened(Run(path, config), self._iteration, self._devices, timed)
        notes = (
            *settings_warnings(request, config, planned=timed),
            *processes.on_leader(lambda: list(edit_warnings(directory, config))),
            idle_devices_note(trainer.mesh, config.workers),
            failures.staleness_warning(config),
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
        return jax.device_get(self._carry[0].learner.playing)

    def step(self) -> Metrics | None:
        """One more iteration. None once the run is done and saved."""
        if self._iteration >= self.config.iterations:
            self.save() if self._carry else self._accept_the_directory()
            if self._iteration == self.config.iterations:
                self._recorder.drop_after(self._iteration)
            return None
        self._carry = self._carry or self._resume()
        self.stop_if_asked()
        iteration, recorder = self._iteration + 1, self._recorder
        if at_iteration(self.config, iteration).game != self._trainer.config.game:
            self._carry = self._on_the_next_board(self._carry[0])
        config, trainer, game = self.config, self._trainer, self._trainer.selfplay.game
        keep = functools.partial(recorder.record_games, iteration, game, config.keep_games)
        schedule = rate_share(config, iteration), iteration
        state, live, metrics = trainer.iterate(*self._carry, *schedule, keep, self._watcher.playing)
        played = iteration * config.states_per_iteration
        totals: Metrics = {"iteration": iteration, "states": played}
        size = None if config.grow == NONE else game.board_shape[0]
        totals |= {"board_size": size} if size else {}
        metrics = totals | metrics | (self._first_metrics if iteration == 1 else {})
        self._carry, self._iteration = (state, live), iteration
        self._settle(wait=False)
        kept = f"The checkpoint of iteration {recorder.saved} is kept in {self.directory.path}."
        kept = kept if recorder.saved else "Nothing of it is saved."
        check_finite(metrics, state.learner, f"in iteration {iteration}", kept)
        if buffers := trainer.buffers(state):
            recorder.record_buffers(iteration, buffers, config.control.temperature, size)
        if self._budget:
            self._plan(self._budget)
        due = iteration % config.snapshot_every == 0 or iteration == self.config.iterations
        if due and self._measure:
            metrics |= self._measure(self.weights)
        if due and self._progress:
            metrics |= self._progress.measure(iteration, self.weights, self.config.iterations)
        self._latest = [*self._latest[-2:], metrics]
        recorder.record(metrics, state, game.name, snapshot=due)
        self._unsaved.append(metrics)
        self._watcher.iterated(metrics)
        self._watch_the_heads()
        return metrics

    def save(self, snapshot: bool = False) -> None:
        """Returns when the latest iteration is safe, with a snapshot of it if that is asked."""
        if self._carry:
            state, game = self._carry[0], self._trainer.config.game_name
            if snapshot and self._iteration not in self._recorder.snapshots:
                self._snapshot(state)
            self._recorder.checkpoint(self._iteration, state, game)
        self._settle(wait=True)

    def stop_if_asked(self) -> None:
        if signal := self.stop.agreed():
            self.save()
            raise Stopped(signal, self._recorder.saved, self.directory.path)

    def _settle(self, wait: bool) -> None:
        self._recorder.settle(wait)
        while self._unsaved and self._unsaved[0]["iteration"] <= self._recorder.saved:
            self._watcher.saved(self._unsaved.pop(0))

    def _watch_the_heads(self) -> None:
        """One that is stuck gets stable heads, unless the user has turned those off."""
        config, rows = self.config, self._latest
        chosen = config.network.stable_heads or "network.stable_heads" in self._settings.overridden
        mending = bool(stalled_heads(rows)) and not chosen and self._iteration < config.iterations
        for text in failures.stall_warnings(rows, mending, config.muzero.support):
            self._watcher.warned(text)
        if mending:
            self.save()  # or a resume would do earlier iterations again with the new setting
            config = replace(config, network=replace(config.network, stable_heads=True))
            self._settings, self._latest = self._settings._replace(config=config), []
            self._recorder.record_settings(self._settings, by_itself=True)
            self._trainer = Trainer(config, iteration=self._iteration)

    def _snapshot(self, state: TrainState) -> None:
        game = self._trainer.config.game_name
        self._recorder.snapshot(self._iteration, state.learner.playing, game)

    def _accept_the_directory(self) -> None:
        """Once it is known that the run can go on, and no sooner, its files may change."""
        self._recorder.record_settings(self._settings)
        self._recorder.mend(self.config)

    def _resume(self) -> tuple[TrainState, Live]:
        saved, config = self._iteration, self.config
        if at_iteration(config, saved).game != self._trainer.config.game:
            self._trainer = Trainer(config, iteration=saved)
        trainer = self._trainer
        goes_on_here = at_iteration(config, saved + 1).game == trainer.config.game
        with trainer.compiling() if goes_on_here else contextlib.nullcontext():
            loaded, self._recorder.loaded = self._recorder.loaded, None
            state = restore_state(loaded, trainer) if loaded else self._begin()
            if config.starts and not saved:
                starts = self._starts or processes.together(lambda: Starts(trainer))
                self._watcher.told(starts.describe())
                state = starts.added_to(state)
            live = trainer.live(state.workers)
        self._accept_the_directory()
        self._recorder.record_start(config, self._devices)
        if not saved:
            self._snapshot(state)
        run = Run(self.directory.path, config)
        self._latest = processes.on_leader(lambda: run.metrics[:saved][-2:] if saved else [])
        if self._measure:
            weights = jax.device_get(state.learner.playing)
            self._progress = Progress(run, saved, weights, self._watcher.warned)
        self._ready()
        return state, live

    def _on_the_next_board(self, state: TrainState) -> tuple[TrainState, Live]:
        """The network and its optimizer go on. Games, replay and the method's state begin anew."""
        self._trainer = trainer = Trainer(self.config, iteration=self._iteration + 1)
        self._watcher.growing(trainer.config.game)
        games, state, self._carry = state.workers.games, state._replace(workers=None), None  # type: ignore[arg-type]
        with trainer.compiling():
            workers = trainer.init_workers(stream=2 + self._iteration)._replace(games=games)
            live = trainer.live(workers)
        self._ready()
        return state._replace(workers=workers), live

    def _ready(self) -> None:
        self._watcher.compiled(self._iteration)
        if self._budget:
            self._budget.start(self._iteration)

    def _begin(self) -> TrainState:
        """The state before the first iteration: new, learnt from records, or fine-tuned."""
        config, trainer = self.config, self._trainer
        if config.records:  # they are not read yet if the first checkpoint has proved damaged
            start = self._supervised or SupervisedStart(trainer, self.directory, self._watcher)
            state, self._first_metrics = start.run(self.stop_if_asked)
            return state
        if not config.init_from:
            return trainer.init()
        source = parse_snapshot(config.init_from, config.game)
        check_same_network(config, source.run)
        self._watcher.told(f"Warming up from {source}")
        weights = processes.together(lambda: load_weights(source))
        state, metrics = warm_up(trainer, make_network(source.run.config), weights)
        check_finite({}, state.learner, "in the warm-up", "Nothing of it is saved.")
        self._first_metrics = metrics | {"init_iteration": source.iteration}
        return state

    def _plan(self, budget: TimeBudget) -> None:
        config, final = budget.plan(self.config, self._iteration)
        moved = config.grow != self.config.grow  # and so the board of a checkpoint to come
        self._settings = self._settings._replace(config=config)
        self._watcher.planned(config, final)
        told = self._trainer.run.iterations
        tolerance = 0 if final else told / 5
        if plugins.is_reference(config.method) and abs(config.iterations - told) > tolerance:
            self._trainer = Trainer(config, iteration=self._iteration)  # its schedule may read them
        if final:
            self._budget, self._settings = None, self._settings._replace(untimed="")
        if final or moved:
            self._recorder.record_settings(self._settings, by_itself=True)
