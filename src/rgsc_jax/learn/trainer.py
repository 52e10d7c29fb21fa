"""The state of a run, and one iteration: self-play, then updates."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from rgsc_jax.base.errors import RunError
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.env import State
from rgsc_jax.learn.build import programs_for
from rgsc_jax.learn.endings import Kept, check_endings, summarise_endings
from rgsc_jax.learn.learner import LearnerState
from rgsc_jax.learn.mesh import REPLICATED, make_mesh
from rgsc_jax.learn.methods.rgsc import buffer_in
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.replay import Replay
from rgsc_jax.learn.selfplay import Workers
from rgsc_jax.settings.schema import Config

Metrics = dict[str, Any]
"""Numbers by name; None for a mean over nothing."""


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
        self._keys = np.random.SeedSequence(config.seed).generate_state(8).reshape(4, 2)

    def init(self) -> TrainState:
        return self.state_of(self.init_learner(), self.init_workers())

    def init_learner(self) -> LearnerState:
        return self.programs.init_learner(self._keys[0])

    def init_workers(self, stream: int = 0) -> Workers:
        """Streams 1 and 2 are for games that come before the run's own."""
        return self.programs.init_workers(self._keys[1 + stream])

    def state_of(self, learner: LearnerState, workers: Workers) -> TrainState:
        champion = self.programs.replicate(learner.weights) if self.config.gate.games else None
        return TrainState(learner, workers, champion)

    def abstract_state(self) -> TrainState:
        """The shapes, types and shardings of the state."""
        learner = self.programs.init_learner.eval_shape(self._keys[0])
        champion = learner.weights if self.config.gate.games else None
        return TrainState(learner, self.programs.init_workers.eval_shape(self._keys[0]), champion)

    def abstract_positions(self) -> State:
        return self.programs.reach.eval_shape(self.abstract_state().workers.lanes.line)

    def abstract_scalar(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((), np.float32, sharding=self._everywhere)

    def positions(self, workers: Workers) -> State:
        """[B] where each lane's game stands."""
        return self.programs.reach(workers.lanes.line)

    def buffers(self, state: TrainState) -> Buffer | None:
        """[M] every worker's PRB on the host, if it is one of boards."""
        found = buffer_in(state.workers.control)
        return found and jax.device_get(self.programs.replicate(found))

    def lower(self) -> Iterator[tuple[str, Any]]:
        """The programs by name, each as soon as it is ready to compile."""
        learner, workers, champion = self.abstract_state()
        positions = self.abstract_positions()
        yield "selfplay", self.programs.play.lower(learner.weights, workers, positions)
        yield "update", self.programs.update.lower(learner, workers.replay, self.abstract_scalar())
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

    def iterate(
        self,
        state: TrainState,
        positions: State,
        rate_share: float = 1.0,
        keep: Callable[[Kept], None] = lambda games: None,
    ) -> tuple[TrainState, State, Metrics]:
        """One iteration, at that share of the learning rate. It consumes its arguments."""
        started = time.perf_counter()
        learner, workers, champion = state
        workers, positions, *logs = self.programs.play(
            champion or learner.weights, workers, positions
        )
        counts = *logs, workers.games, workers.replay.rings.size, workers.faults
        tallies, endings, games, held, faults = jax.device_get(self.programs.replicate(counts))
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
        learner, losses = self.learn(learner, workers.replay, updates, rate_share=rate_share)
        metrics: Metrics = {"games": int(games.sum()), "updates": updates} | losses
        metrics["learning_rate"] = rate_share * self.config.learner.learning_rate
        if champion and updates:
            champion, verdict = self.programs.judge(learner.weights, champion, learner.key)
            metrics |= {name: float(x) for name, x in jax.device_get(verdict).items()}

        for name, (total, weight) in tallies.items():
            metrics[name] = float(total.sum() / weight.sum()) if weight.any() else None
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
        logs, on_cpu = [], self.mesh.devices.flat[0].platform == "cpu"
        update = self.programs.update_heads if heads_only else self.programs.update
        share = jax.device_put(np.float32(rate_share), self._everywhere)
        for _ in range(updates):
            learner, log = update(learner, replay, share)
            logs.append(log)
            if on_cpu:
                # With dozens of programs queued on a busy machine, one CPU device can be kept
                # from starting while another waits for it in a collective, and XLA aborts.
                jax.block_until_ready((learner, log))
        logs = jax.device_get(logs)
        means = {name: float(np.mean([x[name] for x in logs])) for name in (logs or [{}])[0]}
        return learner, {"loss_policy": None, "loss_value": None} | means
