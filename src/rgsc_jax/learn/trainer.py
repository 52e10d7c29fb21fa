"""The state of a run, and one iteration: self-play, then updates."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from rgsc_jax.base.errors import RunError
from rgsc_jax.core.prb import Buffer
from rgsc_jax.learn.build import NUMBERS, make_method, programs_for
from rgsc_jax.learn.endings import Kept, check_endings, summarise_endings
from rgsc_jax.learn.learner import LearnerState
from rgsc_jax.learn.mesh import REPLICATED, is_cpu, make_mesh
from rgsc_jax.learn.methods.rgsc import buffer_in
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.replay import Replay
from rgsc_jax.learn.selfplay import Log, Positions, Workers
from rgsc_jax.settings.schema import Config

Metrics = dict[str, Any]
"""Numbers by name; None for a mean over nothing."""

_EVALUATIONS_PER_CALL = {True: 2**15, False: 2**17}
"""Of the network on one device: on a CPU, and on an accelerator."""


class TrainState(NamedTuple):
    """All that a checkpoint holds. The lanes' Pgx states follow from their lines."""

    learner: LearnerState
    workers: Workers
    champion: Weights | None = None  # with a gate, the weights that play


class Trainer:
    def __init__(self, config: Config, devices: Sequence[Any] | None = None) -> None:
        self.config = config
        self.mesh = make_mesh(config.workers, devices)
        self.programs = programs_for(config, self.mesh)
        self.selfplay = self.programs.selfplay
        self._everywhere = jax.NamedSharding(self.mesh, REPLICATED)
        control = make_method(config).config
        self._numbers = {name: np.array(getattr(control, name), np.float32) for name in NUMBERS}

    def init(self) -> TrainState:
        learner = self.init_learner()
        return TrainState(learner, self.init_workers(), self._champion(learner))

    def init_learner(self) -> LearnerState:
        return self.programs.init_learner(self._key(0))

    def init_workers(self, stream: int = 0) -> Workers:
        """Streams 1 and 2 are for games that come before the run's own, and others for boards."""
        return self.programs.init_workers(self._key(1 + stream))

    def _key(self, number: int) -> np.ndarray:
        return np.random.SeedSequence(self.config.seed).generate_state(2 * number + 2)[-2:]

    def state_of(self, learner: LearnerState, workers: Workers) -> TrainState:
        """The first state of a run that begins with trained weights."""
        average = learner.average and self.programs.replicate(learner.weights)
        return TrainState(learner._replace(average=average), workers, self._champion(learner))

    def _champion(self, learner: LearnerState) -> Weights | None:
        return self.programs.replicate(learner.weights) if self.config.gate.games else None

    def abstract_state(self) -> TrainState:
        """The shapes, types and shardings of the state."""
        learner = self.programs.init_learner.eval_shape(self._key(0))
        champion = learner.weights if self.config.gate.games else None
        return TrainState(learner, self.programs.init_workers.eval_shape(self._key(0)), champion)

    def abstract_positions(self) -> Positions:
        workers = self.abstract_state().workers
        return self.programs.reach.eval_shape(workers.lanes, workers.control)

    def abstract_scalar(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((), np.float32, sharding=self._everywhere)

    def positions(self, workers: Workers) -> Positions:
        return self.programs.reach(workers.lanes, workers.control)

    def play_arguments(self, first: int, last: int) -> tuple[Any, Any]:
        """The last two of the self-play program, for the steps from `first` up to `last`."""
        return self._replicated((np.array([first, last], np.int32), self._numbers))

    def _replicated(self, tree: Any) -> Any:
        """`device_put` would first have the processes compare their values."""
        with jax.transfer_guard_host_to_device("allow"):
            return jax.tree.map(
                lambda x: jax.make_array_from_callback(x.shape, self._everywhere, lambda _: x), tree
            )

    def buffers(self, state: TrainState) -> Buffer | None:
        """[M] every worker's PRB on the host, if it is one of boards."""
        found = buffer_in(state.workers.control)
        return found and jax.device_get(self.programs.replicate(found))

    def lower(self) -> Iterator[tuple[str, Any]]:
        """The programs by name, each as soon as it is ready to compile."""
        learner, workers, champion = self.abstract_state()
        positions = self.abstract_positions()
        span = jax.ShapeDtypeStruct((2,), np.int32, sharding=self._everywhere)
        numbers = dict.fromkeys(self._numbers, self.abstract_scalar())
        yield (
            "selfplay",
            self.programs.play.lower(learner.weights, workers, positions, span, numbers),
        )
        yield "update", self.programs.update.lower(learner, workers.replay, self.abstract_scalar())
        yield "report", self.programs.report.lower(workers, positions.endings)
        if self.config.muzero.reanalyse:
            yield "reanalyse", self.programs.reanalyse.lower(learner.weights, workers)
        if champion:
            yield "gate", self.programs.judge.lower(learner.weights, champion, learner.key)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Compiles the programs while the block runs, so an iteration's times are its work's."""
        # XLA compiles outside the interpreter's lock, so threads put the other cores to use.
        with ThreadPoolExecutor() as pool:
            jobs = [pool.submit(lowered.compile) for _, lowered in self.lower()]
            yield
            for job in jobs:
                job.result()

    def play(
        self,
        weights: Weights,
        workers: Workers,
        positions: Positions,
        steps: int,
        progress: Callable[[float], None] = lambda share: None,
    ) -> tuple[Workers, Positions, Log]:
        """Up to an iteration's `steps` of self-play. It consumes `workers` and `positions`.

        A call to the device may block Python, and with it Ctrl-C, so each is kept short.
        """
        config = self.config
        evaluations = config.total_lanes // self.mesh.size * (config.search.simulations + 1)
        stride = max(1, _EVALUATIONS_PER_CALL[is_cpu(self.mesh)] // evaluations)
        for first in range(0, steps, stride):
            arguments = self.play_arguments(first, min(first + stride, steps))
            workers, positions = self.programs.play(weights, workers, positions, *arguments)
            jax.block_until_ready(workers.games)
            progress(min(1, (first + stride) / steps))
        workers, log = self.programs.report(workers, positions.endings)
        return workers, positions, jax.device_get(log)

    def iterate(
        self,
        state: TrainState,
        positions: Positions,
        rate_share: float = 1.0,
        keep: Callable[[Kept], None] = lambda games: None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> tuple[TrainState, Positions, Metrics]:
        """One iteration, at that share of the learning rate. It consumes its arguments."""
        started = time.perf_counter()
        learner, workers, champion = state
        playing, steps = champion or learner.playing, self.config.steps_per_iteration
        if self.config.muzero.reanalyse:  # first, since what is about to be played is fresh
            workers = self.programs.reanalyse(playing, workers)
        workers, positions, log = self.play(playing, workers, positions, steps, progress)
        tallies, endings, games, held, faults = log
        played = time.perf_counter()
        check_endings(self.selfplay.game, endings)
        for index in np.flatnonzero(faults.any(axis=0)):
            fault = "is not finite" if index else "is negative or not finite"
            raise RunError(
                f"{self.selfplay.method.scorers[index]} gave a number that {fault}. Mend it."
            )
        if endings.kept:
            keep(endings.kept)

        # Updates wait until every worker has something in replay.
        updates = self.config.learner.updates if held.all() else 0
        if self.config.learner.paced_updates:
            updates = math.ceil(
                updates * min(1, int(held.sum()) / self.config.states_per_iteration)
            )
        learner, losses = self.learn(learner, workers.replay, updates, rate_share=rate_share)
        metrics: Metrics = {"games": int(games.sum()), "updates": updates} | losses
        metrics["learning_rate"] = rate_share * self.config.learner.learning_rate
        if champion and updates:
            champion, verdict = self.programs.judge(learner.playing, champion, learner.key)
            metrics |= {name: float(x) for name, x in jax.device_get(verdict).items()}

        for name, (total, weight) in tallies.items():
            metrics[name] = float(total.sum() / weight.sum()) if weight.any() else None
        if not self.config.logs_top_states:
            metrics = {
                name: x for name, x in metrics.items() if not name.startswith("top_regret_by_")
            }
        if "draws" in metrics:
            draws = metrics["draws"]
            metrics["decisive_per_draw"] = (1 - draws) / draws if draws else None
        metrics |= summarise_endings(endings)
        metrics["replay_size"] = int(held.sum())
        metrics["selfplay_seconds"] = played - started
        metrics["train_seconds"] = time.perf_counter() - played
        metrics["states_per_second"] = self.config.states_per_iteration / (played - started)
        return TrainState(learner, workers, champion), positions, metrics

    def learn(
        self,
        learner: LearnerState,
        replay: Replay,
        updates: int,
        heads_only: bool = False,
        rate_share: float = 1.0,
    ) -> tuple[LearnerState, Metrics]:
        """Dispatched from Python: on CPU a convolution's gradient is far slower inside a loop."""
        logs, on_cpu = [], is_cpu(self.mesh)
        update = self.programs.update_heads if heads_only else self.programs.update
        rate = self._replicated(
            np.array(rate_share * self.config.learner.learning_rate, np.float32)
        )
        for _ in range(updates):
            learner, log = update(learner, replay, rate)
            logs.append(log)
            if on_cpu:
                # With dozens of programs queued on a busy machine, one CPU device can be kept
                # from starting while another waits for it in a collective, and XLA aborts.
                jax.block_until_ready((learner, log))
        logs = jax.device_get(logs)
        means = {name: float(np.mean([x[name] for x in logs])) for name in (logs or [{}])[0]}
        return learner, {"loss_policy": None, "loss_value": None} | means
