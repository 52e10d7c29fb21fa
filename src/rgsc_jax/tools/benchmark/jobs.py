"""The programs that are timed side by side, on positions and networks like a trained agent's.

The baseline is self-play as a user would write it from mctx's and Pgx's documentation, with our
games and network. It keeps no replay and computes no outcomes, which only flatters it.
"""

import dataclasses
import functools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import mctx
import numpy as np
from jax import Array

from rgsc_jax.base.mesh import REPLICATED, SHARDED, make_mesh, per_device
from rgsc_jax.base.pytrees import select
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.openings import Opening
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.players.player import random_action
from rgsc_jax.settings import Config
from rgsc_jax.settings.schema import SearchConfig
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import Trainer

LOGIT_SPREAD = 3.0
"""The logits' standard deviation. Among 50 moves the favourite then has about half the prior."""


@dataclass
class Job:
    """A jitted function to time. One call does `units` of work."""

    function: Any
    arguments: tuple
    units: int
    next_arguments: Callable[[tuple, Any], tuple] | None = None
    """The next call's arguments, from this call's and its result."""


@dataclass(frozen=True)
class Timing:
    compile_seconds: float
    microseconds: list[float]  # per unit of work, for each repeat

    @property
    def median(self) -> float:
        return statistics.median(self.microseconds)

    def over(self, other: "Timing") -> float:
        """The median ratio of repeats taken next to each other, which cancels a machine's drift."""
        pairs = zip(self.microseconds, other.microseconds, strict=True)
        return statistics.median(mine / theirs for mine, theirs in pairs)


def time_together(repeats: int, **jobs: Job) -> dict[str, Timing]:
    """Compiles each job, then runs them in turn `repeats` times."""
    programs, compile_seconds, results = {}, {}, {}
    for name, job in jobs.items():
        started = time.perf_counter()
        programs[name] = job.function.lower(*job.arguments).compile()
        compile_seconds[name] = time.perf_counter() - started
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            results[name] = jax.block_until_ready(programs[name](*job.arguments))
            times[name].append((time.perf_counter() - started) * 1e6 / job.units)
            if job.next_arguments:
                job.arguments = job.next_arguments(job.arguments, results[name])
    return {name: Timing(compile_seconds[name], times[name]) for name in jobs}


@functools.partial(jax.jit, static_argnums=(0, 1))
def midgame(game: Game, count: int) -> tuple[Opening, State]:
    """[B] random games, stopped evenly between a quarter and three quarters of the board."""
    stops = np.linspace(game.cells / 4, game.cells * 3 / 4, count).astype(np.int32)

    def play(stop: Array, key: Array) -> tuple[Opening, State]:
        def move(ply: Array, carry: tuple[Opening, State]) -> tuple[Opening, State]:
            line, state = carry
            action = random_action(jax.random.fold_in(key, ply), state.legal_action_mask)
            after = game.step(state, action)
            goes_on = (line.length < stop) & ~after.terminated
            return select(goes_on, (line.then(action), after), carry)

        start = Opening.initial(game.max_plies), game.init()
        return jax.lax.fori_loop(0, game.cells, move, start)

    return jax.vmap(play)(jnp.asarray(stops), jax.random.split(jax.random.PRNGKey(0), count))


@functools.partial(jax.jit, static_argnums=0)
def peaked_weights(network: Network, observations: Array) -> Weights:
    """Random weights, with the policy head scaled until its priors are peaked."""
    weights = network.init(jax.random.PRNGKey(0))
    scale = LOGIT_SPREAD / network.predict(weights, observations).logits.std(axis=1).mean()
    policy = jax.tree.map(lambda x: x * scale, weights.params["policy"])
    return weights._replace(params=weights.params | {"policy": policy})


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

    def _weights(self, config: Config) -> Weights:
        return peaked_weights(make_network(config), midgame(self.game, 16)[1].observation)

    def _job(self, function: Callable, units: int, shared: Any, *batches: Any) -> Job:
        program = jax.jit(per_device(self.mesh, function, REPLICATED, *[SHARDED] * len(batches)))
        arguments = self._place(shared, REPLICATED), *self._place(batches, SHARDED)
        return Job(program, arguments, units)

    def _place(self, tree: Any, spec: jax.sharding.PartitionSpec) -> Any:
        return jax.device_put(tree, jax.NamedSharding(self.mesh, spec))


def stock_selfplay(
    game: Game,
    network: Network,
    config: SearchConfig,
    steps: int,
    weights: Weights,
    keys: Array,
    states: State,
) -> tuple[State, Any]:
    """The states after `steps` plies, and each ply's observation, policy and rewards."""
    from pgx.experimental import auto_reset  # not before `games` has set JAX up

    predict = network.evaluator(weights)

    def outputs(weights: Weights, states: State) -> dict[str, Array]:
        prediction = predict(states.observation)
        logits = jnp.where(states.legal_action_mask, prediction.logits, jnp.finfo(jnp.float32).min)
        return {"prior_logits": logits, "value": jnp.where(states.terminated, 0, prediction.value)}

    def recurrent_fn(
        weights: Weights, key: Array, action: Array, before: State
    ) -> tuple[Any, State]:
        after = jax.vmap(game.step)(before, action)
        reward = after.rewards[jnp.arange(len(action)), before.current_player]
        discount = jnp.where(after.terminated, 0.0, -1.0)
        judged = outputs(weights, after)
        return mctx.RecurrentFnOutput(reward=reward, discount=discount, **judged), after

    def step(states: State, key: Array) -> tuple[State, Any]:
        search_key, reset_key = jax.random.split(key)
        root = mctx.RootFnOutput(embedding=states, **outputs(weights, states))
        illegal = ~states.legal_action_mask
        common = weights, search_key, root, recurrent_fn, config.simulations, illegal
        if config.algorithm == "gumbel":
            considered = config.considered_actions
            output = mctx.gumbel_muzero_policy(*common, max_num_considered_actions=considered)
        else:
            output = mctx.muzero_policy(*common, dirichlet_alpha=config.dirichlet_alpha)
        reset_keys = jax.random.split(reset_key, len(output.action))
        advance = auto_reset(lambda state, action, _: game.step(state, action), game.env.init)
        after = jax.vmap(advance)(states, output.action, reset_keys)
        return after, (states.observation, output.action_weights, after.rewards)

    states, plies = jax.lax.scan(step, states, jax.random.split(keys[0], steps))
    return states, jax.tree.map(lambda x: x.swapaxes(0, 1), plies)
