"""The programs that are timed, all on the same mesh and the same positions."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.mesh import REPLICATED, SHARDED, make_mesh, per_device
from rgsc_jax.games import make_game
from rgsc_jax.networks.network import Weights
from rgsc_jax.settings.schema import Config
from rgsc_jax.tools.benchmark.baseline import stock_selfplay
from rgsc_jax.tools.benchmark.timing import Job, time_together
from rgsc_jax.tools.benchmark.workload import midgame, peaked_weights
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import Trainer


def matrix_rate(size: int = 2048) -> float:
    """FLOPs a second, with one large product on every device."""
    mesh = make_mesh(jax.local_device_count())
    square = jax.jit(per_device(mesh, lambda x: x @ x, SHARDED))
    ones = jnp.ones((mesh.size * size, size), device=jax.NamedSharding(mesh, SHARDED))
    job = Job(square, (ones,), 2 * mesh.size * size**3)
    return 1e6 / min(time_together(10, product=job)["product"].microseconds)


class Bench:
    """Jobs for one configuration. Self-play and the ceiling count states, and an update samples."""

    def __init__(self, config: Config) -> None:
        self.config = config = dataclasses.replace(config, method="alphazero")
        self.game = make_game(config.game_name)
        self.mesh = make_mesh(config.workers)
        self.lines, self.states = jax.device_get(midgame(self.game, config.total_lanes))
        rng = np.random.default_rng(0)
        self.keys = rng.integers(2**32, size=(config.total_lanes, 2), dtype=np.uint32)

    def ceiling(self) -> Job:
        """The network alone, on the batches of self-play: the roots, and one per simulation."""
        config, network = self.config, make_network(self.config)
        calls = config.steps_per_iteration * (config.search.simulations + 1)

        def evaluate(weights: Weights, observations: Array) -> Any:
            predict = network.evaluator(weights)

            # The input changes each time, so that the compiler cannot hoist the work.
            def one(carry: Any, index: Array) -> tuple[Any, None]:
                return predict(observations ^ (index % 2 == 0)), None

            shapes = jax.eval_shape(predict, observations)
            return jax.lax.scan(one, jax.tree.map(jnp.zeros_like, shapes), jnp.arange(calls))[0]

        units = config.states_per_iteration
        return self._job(evaluate, units, self._weights(config), self.states.observation)

    def baseline(self) -> Job:
        config = self.config
        network, steps = make_network(config), config.steps_per_iteration
        play = functools.partial(stock_selfplay, self.game, network, config.search, steps)
        units = config.states_per_iteration
        job = self._job(play, units, self._weights(config), self.keys, self.states)
        job.next_arguments = lambda arguments, result: (*arguments[:2], result[0])
        return job

    def selfplay(self, method: str, few_launches: bool | None = None) -> Job:
        """The very program that `rgsc train` runs."""
        config = dataclasses.replace(self.config, method=method)
        trainer = Trainer(config, few_launches=few_launches)
        workers = trainer.init_workers()
        lanes = workers.lanes._replace(line=self.lines, first_ply=self.lines.length)
        workers = self._place(workers._replace(lanes=lanes), SHARDED)
        weights = self._place(self._weights(trainer.config), REPLICATED)
        rest = trainer.play_arguments(0, self.config.steps_per_iteration)
        arguments = weights, workers, trainer.live(workers), *rest
        play, units = trainer.programs.play, config.states_per_iteration
        return Job(play, arguments, units, lambda old, result: (old[0], *result, *rest))

    def update(self) -> Job:
        trainer = Trainer(dataclasses.replace(self.config, method="rgsc"))
        learner, workers, _ = trainer.init()
        replay = self._place(jax.tree.map(np.ones_like, workers.replay), SHARDED)
        units = self.config.learner.batch_size
        arguments = learner, replay, self._place(np.float32(1e-3), REPLICATED)
        return Job(trainer.programs.update, arguments, units, lambda old, new: (new[0], *old[1:]))

    def _weights(self, config: Config) -> Weights:
        return peaked_weights(make_network(config), midgame(self.game, 16)[1].observation)

    def _job(self, function: Callable, units: int, shared: Any, *batches: Any) -> Job:
        program = jax.jit(per_device(self.mesh, function, REPLICATED, *[SHARDED] * len(batches)))
        arguments = self._place(shared, REPLICATED), *self._place(batches, SHARDED)
        return Job(program, arguments, units)

    def _place(self, tree: Any, spec: jax.sharding.PartitionSpec) -> Any:
        return jax.device_put(tree, jax.NamedSharding(self.mesh, spec))
