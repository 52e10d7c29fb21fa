"""The compiled programs of a run, and one iteration: self-play, then updates."""

import contextlib
import functools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import pgx
from jax.sharding import NamedSharding

from rgsc_jax.control import METHODS
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import reach
from rgsc_jax.networks.network import Network
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.learner import Learner, LearnerState
from rgsc_jax.training.mesh import REPLICATED, SHARDED, make_mesh, per_device
from rgsc_jax.training.selfplay import SelfPlay, Workers

Metrics = dict[str, Any]
"""Numbers by name; None for a mean over nothing."""


class TrainState(NamedTuple):
    """All that a checkpoint holds. The lanes' Pgx states follow from their moves."""

    learner: LearnerState
    workers: Workers


_network = functools.cache(Network)


def make_network(config: Config) -> Network:
    """The same object for the same architecture, so that compiled programs are shared."""
    return _network(make_game(config.game), config.network, METHODS[config.method].regret_heads)


class Trainer:
    def __init__(self, config: Config, devices: Sequence[Any] | None = None) -> None:
        self.config = config
        self.mesh = mesh = make_mesh(config.workers, devices)
        game, network = make_game(config.game), make_network(config)
        self.selfplay = SelfPlay(
            game, network, METHODS[config.method](game, config.control), config
        )
        self.learner = Learner(game, network, config.learner, mesh)

        replicated, sharded = NamedSharding(mesh, REPLICATED), NamedSharding(mesh, SHARDED)
        self._init_learner = jax.jit(self.learner.init, out_shardings=replicated)
        self._init_workers = jax.jit(self.selfplay.init, out_shardings=sharded)
        self._keys = np.random.SeedSequence(config.seed).generate_state(4).reshape(2, 2)
        self._reach = jax.jit(
            per_device(mesh, functools.partial(reach, game), SHARDED), out_shardings=sharded
        )
        self.play = jax.jit(
            per_device(mesh, self.selfplay.iteration, REPLICATED, SHARDED, SHARDED),
            out_shardings=sharded,
            donate_argnums=(1, 2),
        )
        self.update = jax.jit(self.learner.update, out_shardings=replicated, donate_argnums=0)
        # Apart from self-play, so that its program holds no collective at all.
        self._collect = jax.jit(lambda tree: tree, out_shardings=replicated)

    def init(self) -> TrainState:
        return TrainState(self._init_learner(self._keys[0]), self.init_workers())

    def init_workers(self) -> Workers:
        return self._init_workers(self._keys[1])

    def abstract_state(self) -> TrainState:
        """The shapes, types and shardings of the state."""
        key = self._keys[0]
        return TrainState(self._init_learner.eval_shape(key), self._init_workers.eval_shape(key))

    def abstract_positions(self) -> pgx.State:
        return self._reach.eval_shape(self.abstract_state().workers.lanes.line)

    def positions(self, state: TrainState) -> pgx.State:
        """[B] where each lane's game stands."""
        return self._reach(state.workers.lanes.line)

    def lower(self) -> Iterator[tuple[str, Any]]:
        """The two programs by name, each as soon as it is ready to compile."""
        learner, workers = self.abstract_state()
        yield "selfplay", self.play.lower(learner.weights, workers, self.abstract_positions())
        yield "update", self.update.lower(learner, workers.replay)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Compiles both programs while the block runs, so an iteration's times are its work's."""
        # XLA compiles outside the interpreter's lock, so threads put the other cores to use.
        with ThreadPoolExecutor() as pool:
            jobs = [pool.submit(lowered.compile) for _, lowered in self.lower()]
            yield
            for job in jobs:
                job.result()

    def iterate(
        self, state: TrainState, positions: pgx.State
    ) -> tuple[TrainState, pgx.State, Metrics]:
        """One iteration. It consumes its arguments."""
        started = time.perf_counter()
        learner, workers = state
        workers, positions, tallies = self.play(learner.weights, workers, positions)
        counts = tallies, workers.games, workers.replay.rings.size
        tallies, games, held = jax.device_get(self._collect(counts))
        played = time.perf_counter()

        # Updates wait until every worker has finished a game. They are dispatched from Python:
        # on CPU a convolution's gradient is over ten times slower inside a compiled loop.
        logs, on_cpu = [], self.mesh.devices.flat[0].platform == "cpu"
        for _ in range(self.config.learner.updates if held.all() else 0):
            learner, log = self.update(learner, workers.replay)
            logs.append(log)
            if on_cpu:
                # With dozens of programs queued on a busy machine, one CPU device can be kept
                # from starting while another waits for it in a collective, and XLA aborts.
                jax.block_until_ready((learner, log))
        logs = jax.device_get(logs)

        metrics: Metrics = {"games": int(games.sum()), "updates": len(logs)}
        metrics |= {"loss_policy": None, "loss_value": None}
        for name in logs[0] if logs else ():
            metrics[name] = float(np.mean([log[name] for log in logs]))
        for name, (total, weight) in tallies.items():
            metrics[name] = float(total.sum() / weight.sum()) if weight.any() else None
        metrics["replay_size"] = int(held.sum())
        metrics["selfplay_seconds"] = played - started
        metrics["train_seconds"] = time.perf_counter() - played
        metrics["states_per_second"] = self.config.states_per_iteration / (played - started)
        return TrainState(learner, workers), positions, metrics
