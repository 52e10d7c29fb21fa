"""The state of a run, and one iteration: self-play, then updates."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding

from rgsc_jax.base.mesh import REPLICATED, SHARDED, is_cpu, jit, make_mesh, per_device
from rgsc_jax.core.prb import Buffer
from rgsc_jax.methods.interface import Now
from rgsc_jax.methods.rgsc import buffer_in
from rgsc_jax.networks.network import Weights
from rgsc_jax.settings import Config, at_iteration
from rgsc_jax.settings.growth import grown_after
from rgsc_jax.training import build
from rgsc_jax.training.gate import Gate
from rgsc_jax.training.learner import Learner, LearnerState, cooled
from rgsc_jax.training.log import Kept, Log, Metrics, check_log, summarise_log
from rgsc_jax.training.muzero import Reanalyse
from rgsc_jax.training.replay import Replay
from rgsc_jax.training.selfplay import Live, SelfPlay, Workers

_EVALUATIONS_PER_CALL = {True: 2**15, False: 2**17}
"""Of the network on one device: on a CPU, and on an accelerator."""


class TrainState(NamedTuple):
    """All that a checkpoint holds. The lanes' Pgx states follow from their lines."""

    learner: LearnerState
    workers: Workers
    champion: Weights | None = None  # with a gate, the weights that play


class Programs:
    """The parts' functions, jitted for their mesh."""

    def __init__(self, selfplay: SelfPlay, learner: Learner, gate: Gate, renew: Reanalyse) -> None:
        self.selfplay, self.learner, mesh = selfplay, learner, learner.mesh
        apart, everywhere = NamedSharding(mesh, SHARDED), NamedSharding(mesh, REPLICATED)
        replicated = functools.partial(jit, mesh, out_shardings=everywhere)
        sharded = functools.partial(jit, mesh, out_shardings=apart)
        self.init_learner = replicated(learner.init, seldom=True)
        self.init_workers = sharded(selfplay.init, seldom=True)
        self.live = sharded(per_device(mesh, selfplay.live, SHARDED, SHARDED), seldom=True)
        specs = REPLICATED, SHARDED, SHARDED, REPLICATED, REPLICATED
        self.play = sharded(per_device(mesh, selfplay.play, *specs), donate_argnums=(1, 2))
        # Every process gets the whole log. That is apart from `play`, which so has no collective.
        report = per_device(mesh, selfplay.report, SHARDED, SHARDED)
        self.report = jit(mesh, report, True, out_shardings=(apart, everywhere), donate_argnums=0)
        self.update = replicated(learner.update, donate_argnums=0)
        heads = dataclasses.replace(learner, heads_only=True)
        self.update_heads = replicated(heads.update, donate_argnums=0)
        self.judge = replicated(gate.judge)
        self.replicate = replicated(lambda tree: jax.tree.map(jnp.copy, tree), seldom=True)

        def reanalyse(weights: Weights, workers: Workers) -> Workers:
            keys, own_keys = jax.vmap(jax.random.split, out_axes=1)(workers.keys)
            return workers._replace(keys=keys, replay=renew(weights, workers.replay, own_keys))

        self.reanalyse = sharded(per_device(mesh, reanalyse, REPLICATED, SHARDED), donate_argnums=1)


_shared_programs = functools.lru_cache(maxsize=32)(Programs)


class Trainer:
    def __init__(
        self,
        run: Config,
        devices: Sequence[Any] | None = None,
        iteration: int | None = None,
        few_launches: bool | None = None,
    ) -> None:
        """For the board of that `iteration`, or the run's own. An accelerator has few launches."""
        self.run = run
        self.config = config = run if iteration is None else at_iteration(run, iteration)
        self.mesh = mesh = make_mesh(config.workers, devices)
        method = build.make_method(config, run)
        few_launches = not is_cpu(mesh) if few_launches is None else few_launches
        selfplay = build.make_selfplay(config, method, few_launches)
        self.programs = (_shared_programs if config.method in build.METHODS else Programs)(
            selfplay,
            build.make_learner(config, selfplay, mesh),
            build.make_gate(config, selfplay, mesh),
            build.make_reanalyse(config, selfplay),
        )
        self.selfplay, self._control = selfplay, method.method.config
        self._everywhere = NamedSharding(mesh, REPLICATED)

    def iterate(
        self,
        state: TrainState,
        live: Live,
        rate_share: float = 1.0,
        iteration: int = 1,
        keep: Callable[[Kept], None] = lambda games: None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> tuple[TrainState, Live, Metrics]:
        """One iteration, at that share of the learning rate. It consumes its arguments."""
        started, config = time.perf_counter(), self.config
        learner, workers, champion = state
        playing, steps = champion or learner.playing, config.steps_per_iteration
        if config.muzero.reanalyse:  # first, since what is about to be played is fresh
            workers = self.programs.reanalyse(playing, workers)
        workers, live, log = self.play(playing, workers, live, steps, iteration, progress)
        played = time.perf_counter()
        check_log(log, self.selfplay.game, self.selfplay.method)
        if log.endings.kept:
            keep(log.endings.kept)

        # Updates wait until every worker has something in replay.
        updates = config.learner.updates if log.held.all() else 0
        if config.learner.paced_updates:
            updates = math.ceil(updates * min(1, int(log.held.sum()) / config.states_per_iteration))
        learner, losses = self.learn(learner, workers.replay, updates, rate_share=rate_share)
        metrics: Metrics = {"games": int(log.games.sum()), "updates": updates} | losses
        metrics["learning_rate"] = rate_share * config.learner.learning_rate
        if champion and updates:
            champion, verdict = self.programs.judge(learner.playing, champion, learner.key)
            metrics |= {name: float(x) for name, x in jax.device_get(verdict).items()}

        metrics |= summarise_log(log)
        metrics["selfplay_seconds"] = played - started
        metrics["train_seconds"] = time.perf_counter() - played
        metrics["states_per_second"] = config.states_per_iteration / (played - started)
        return TrainState(learner, workers, champion), live, metrics

    def play(
        self,
        weights: Weights,
        workers: Workers,
        live: Live,
        steps: int,
        iteration: int = 1,
        progress: Callable[[float], None] = lambda share: None,
    ) -> tuple[Workers, Live, Log]:
        """Up to an iteration's `steps` of self-play. It consumes `workers` and `live`.

        A call to the device may block Python, and with it Ctrl-C, so each is kept short.
        """
        config = self.config
        evaluations = config.total_lanes // self.mesh.size * (config.search.simulations + 1)
        stride = max(1, _EVALUATIONS_PER_CALL[is_cpu(self.mesh)] // evaluations)
        for first in range(0, steps, stride):
            arguments = self.play_arguments(first, min(first + stride, steps), iteration)
            workers, live = self.programs.play(weights, workers, live, *arguments)
            jax.block_until_ready(workers.games)
            progress(min(1, (first + stride) / steps))
        workers, log = self.programs.report(workers, live.endings)
        return workers, live, jax.device_get(log)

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
        cooled = rate_share * self.config.learner.learning_rate
        rate = self._replicated(np.array(cooled, np.float32))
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

    def abstract_live(self) -> Live:
        workers = self.abstract_state().workers
        return self.programs.live.eval_shape(workers.lanes, workers.control)

    def abstract_scalar(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((), np.float32, sharding=self._everywhere)

    def live(self, workers: Workers) -> Live:
        return self.programs.live(workers.lanes, workers.control)

    def play_arguments(self, first: int, last: int, iteration: int = 1) -> tuple[Any, Any]:
        """The last two of the self-play program, for the steps from `first` up to `last`."""
        span = np.array([first, last], np.int32)
        return self._replicated((span, Now.of(self._control, iteration)))

    def _replicated(self, tree: Any) -> Any:
        """`device_put` would first have the processes compare their values."""
        with jax.transfer_guard_host_to_device("allow"):
            return jax.tree.map(
                lambda x: jax.make_array_from_callback(
                    x.shape, self._everywhere, lambda _: np.asarray(x)
                ),
                tree,
            )

    def buffers(self, state: TrainState) -> Buffer | None:
        """[M] every worker's PRB on the host, if it is one of boards."""
        found = buffer_in(state.workers.control)
        return found and jax.device_get(self.programs.replicate(found))

    def lower(self) -> Iterator[tuple[str, Any]]:
        """The programs by name, each as soon as it is ready to compile."""
        learner, workers, champion = self.abstract_state()
        live = self.abstract_live()
        span, now = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=self._everywhere),
            (np.zeros(2, np.int32), Now.of(self._control)),
        )
        yield "selfplay", self.programs.play.lower(learner.weights, workers, live, span, now)
        yield "update", self.programs.update.lower(learner, workers.replay, self.abstract_scalar())
        yield "report", self.programs.report.lower(workers, live.endings)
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


def rate_share(config: Config, iteration: int) -> float:
    """The share of the learning rate in that iteration. The smaller boards have no cooldown."""
    before = grown_after(config)
    if iteration <= before:
        return 1.0
    return cooled(config.learner.cooldown, iteration - before, config.iterations - before)
