"""The self-play step: every lane of a device moves one ply, with no word to the host."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import pgx
from jax import Array

from rgsc_jax.control.interface import SearchControl
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening, reach
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.pytrees import compute_where, put, take, tile
from rgsc_jax.search.model import Evaluate
from rgsc_jax.search.search import search
from rgsc_jax.settings.schema import Config
from rgsc_jax.tallies import Mean, Tallies, empty_tallies, tally
from rgsc_jax.training.endings import Endings, note_ending
from rgsc_jax.training.lanes import Lane, new_lane, record_ply, restart_lane, score_game
from rgsc_jax.training.replay import Replay, add_game, empty_replay

_TALLIES = ("game_length", "start_ply", "black_score", "draws", "regret")


class Workers(NamedTuple):
    """All that self-play carries. The mesh shards the first axis of every array."""

    keys: Array  # [M, 2] each worker's random stream
    lanes: Lane  # [B], worker after worker
    control: Any  # [M] the method's state
    replay: Replay
    games: Array  # [M] int32: games finished since the run began
    tallies: Tallies  # [M] over this iteration's finished games


@dataclass(frozen=True)
class SelfPlay:
    game: Game
    network: Network
    method: SearchControl
    config: Config

    def step(
        self, weights: Weights, workers: Workers, states: pgx.State
    ) -> tuple[Workers, pgx.State, Endings]:
        """Moves each lane by one ply. `states` [B] are the lanes' positions."""
        keys, search_keys, start_keys = self._split_keys(workers.keys)
        evaluate = functools.partial(self.network.predict, weights)
        lanes, config = workers.lanes, self.config.search
        result = search(self.game, config, evaluate, search_keys, states, lanes.line.length)

        lanes = lanes._replace(memo=jax.vmap(self.method.look)(lanes.memo, result.tree, lanes.line))
        lanes = jax.vmap(functools.partial(record_ply, self.game))(lanes, states, result)
        was_over, states = states.terminated, jax.vmap(self.game.step)(states, result.action)

        # Ended games are taken one by one, in lane order, so a step with none pays nothing.
        def take_next(carry: tuple[Array, Workers]) -> tuple[Array, Workers]:
            ended, workers = carry
            lane = jnp.argmax(ended)
            workers = self.end_game(workers, lane, take(states, lane), start_keys[lane])
            return ended.at[lane].set(False), workers

        carry = states.terminated, workers._replace(keys=keys, lanes=lanes)
        _, workers = jax.lax.while_loop(lambda carry: carry[0].any(), take_next, carry)
        endings = jax.vmap(note_ending)(lanes, was_over, states.terminated)
        lanes, states = self.begin_games(evaluate, workers.lanes, states)
        return workers._replace(lanes=lanes), states, endings

    def end_game(self, workers: Workers, index: Array, final: pgx.State, key: Array) -> Workers:
        """Hands a lane's game to replay and to the method, and starts the lane's next game."""
        worker = index // self.config.selfplay.lanes
        lane = take(workers.lanes, index)
        game, samples = score_game(lane, final.rewards)

        control = self.method.take_game(take(workers.control, worker), game, lane.memo)
        control, start, memo = self.method.choose_start(control, key)

        length, reward = game.played.sum(dtype=jnp.float32), self.game.black_reward(final)
        tallies = tally(
            take(workers.tallies, worker),
            game_length=Mean.of(length),
            start_ply=Mean.of(lane.first_ply),
            black_score=Mean.of((reward + 1) / 2),
            draws=Mean.of(reward == 0),
            regret=Mean(game.regret.sum(), length),
        )
        return workers._replace(
            lanes=restart_lane(workers.lanes, index, start, memo),
            control=put(workers.control, worker, control),
            replay=add_game(workers.replay, worker, samples, game.played),
            games=workers.games.at[worker].add(1),
            tallies=put(workers.tallies, worker, tallies),
        )

    def begin_games(
        self, evaluate: Evaluate, lanes: Lane, states: pgx.State
    ) -> tuple[Lane, pgx.State]:
        """Replaces each ended state by the start that its lane was given."""

        def begin(which: Array) -> tuple[Opening, pgx.State]:
            starts, memos = take((lanes.line, lanes.memo), which)
            refine = jax.vmap(self.method.refine_start, (0, 0, 0, None))
            return refine(memos, starts, reach(self.game, starts), evaluate)

        ended = states.terminated
        line, states = compute_where(ended, begin, (lanes.line, states))
        first_ply = jnp.where(ended, line.length, lanes.first_ply)
        return lanes._replace(line=line, first_ply=first_ply), states

    def iteration(
        self, weights: Weights, workers: Workers, states: pgx.State
    ) -> tuple[Workers, pgx.State, Tallies, Endings]:
        """An iteration's steps, its metrics, and [B, steps] the games that ended."""

        def step(carry: tuple[Workers, pgx.State], _: None) -> tuple[Any, Endings]:
            workers, states, endings = self.step(weights, *carry)
            return (workers, states), endings

        steps = self.config.steps_per_iteration
        (workers, states), endings = jax.lax.scan(step, (workers, states), length=steps)
        control, metrics = jax.vmap(self.method.report, axis_size=len(workers.keys))(
            workers.control
        )
        cleared = jax.tree.map(jnp.zeros_like, workers.tallies)
        metrics, endings = workers.tallies | metrics, jax.tree.map(jnp.transpose, endings)
        return workers._replace(control=control, tallies=cleared), states, metrics, endings

    def init(self, key: Array) -> Workers:
        config, count = self.config, self.config.workers
        window = config.learner.replay_iterations * config.states_per_iteration // count
        return Workers(
            keys=jax.random.split(key, count),
            lanes=tile(new_lane(self.game, self.method.new_memo()), config.total_lanes),
            control=tile(self.method.init(), count),
            replay=empty_replay(self.game, count, max(window, self.game.max_plies)),
            games=jnp.zeros(count, jnp.int32),
            tallies=tile(empty_tallies(*_TALLIES), count),
        )

    def _split_keys(self, keys: Array) -> tuple[Array, Array, Array]:
        """Each worker's next key, and from its stream two keys for each of its lanes."""
        keys = jax.vmap(lambda key: jax.random.split(key, 1 + 2 * self.config.selfplay.lanes))(keys)
        return keys[:, 0], keys[:, 1::2].reshape(-1, 2), keys[:, 2::2].reshape(-1, 2)
