"""The self-play step: every lane of a device moves one ply, with no word to the host."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import compute_where, fold_where, put, take, tile
from rgsc_jax.base.tallies import Mean, Tallies, empty_tallies, tally
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.learn.agents import Agent
from rgsc_jax.learn.endings import Endings, first_games
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.reanalyse import reanalyse
from rgsc_jax.learn.replay import Replay, add_game, empty_replay, flattened, shaped_like
from rgsc_jax.learn.search.model import Evaluate
from rgsc_jax.learn.search.search import search
from rgsc_jax.learn.trajectories import Lane, Scored, TrajectoryWriter
from rgsc_jax.learn.windows import WindowWriter
from rgsc_jax.settings.schema import Config


class Workers(NamedTuple):
    """All that self-play carries. The mesh shards the first axis of every array."""

    keys: Array  # [M, 2] each worker's random stream
    lanes: Lane  # [B], worker after worker
    control: Any  # [M] the method's state
    replay: Replay
    games: Array  # [M] int32: games finished since the run began
    tallies: Tallies  # [M] over this iteration's finished games
    faults: Array  # [M, 1 + heads] bool: which of the method's `scorers` has given a bad number


@dataclass(frozen=True)
class SelfPlay:
    game: Game
    agent: Agent
    method: CheckedMethod
    config: Config

    @functools.cached_property
    def writer(self) -> TrajectoryWriter:
        kind = WindowWriter if self.game.solo else TrajectoryWriter
        return kind(self.game, self.config, self.method)

    def step(
        self, weights: Weights, workers: Workers, states: State
    ) -> tuple[Workers, State, Endings]:
        """Moves each lane by one ply. `states` [B] are the lanes' positions."""
        keys, search_keys, start_keys = self._split_keys(workers.keys)
        lanes, writer, model = workers.lanes, self.writer, self.agent.model(weights)
        result = search(model, self.config.search, search_keys, states, lanes.line.length)

        lanes = lanes._replace(memo=jax.vmap(self.method.look)(lanes.memo, result.tree, lanes.line))
        after = jax.vmap(self.game.step)(states, result.action)
        lanes = jax.vmap(writer.record)(lanes, states, result, after)
        ended = jax.vmap(writer.over)(lanes, after)
        workers = workers._replace(keys=keys, lanes=lanes)

        workers = writer.release_parts(lanes, ended, self.end_part, workers, after)
        with jax.named_scope("ended_games"):  # by that name a plan finds the loop
            workers = fold_where(ended, self.end_game, workers, after, start_keys)
        endings = jax.vmap(writer.note_ending)(lanes, states, after, ended)
        lanes, states = self.begin_games(model.evaluate, workers.lanes, after, ended)
        return workers._replace(lanes=lanes), states, endings

    def end_game(self, workers: Workers, index: Array, final: State, key: Array) -> Workers:
        """Hands a lane's game to replay and to the method, and starts the lane's next game."""
        worker, lane = index // self.config.selfplay.lanes, take(workers.lanes, index)
        scored = self.writer.score(lane, final)
        control = self.method.take_game(take(workers.control, worker), scored.game, lane.memo)
        control, start, memo = self.method.choose_start(control, key)
        workers = _keep(workers, worker, control, scored, self.writer.results(lane, final))
        return workers._replace(
            lanes=self.writer.restart(workers.lanes, index, start, memo, key),
            games=workers.games.at[worker].add(1),
        )

    def end_part(self, workers: Workers, index: Array, state: State) -> Workers:
        """The same for the oldest plies of a long episode, which goes on."""
        worker, lane = index // self.config.selfplay.lanes, take(workers.lanes, index)
        scored = self.writer.score(lane, state)
        control, memo = self.method.take_part(take(workers.control, worker), scored.game, lane.memo)
        workers = _keep(workers, worker, control, scored, {})
        return workers._replace(lanes=self.writer.make_room(workers.lanes, index, memo))

    def begin_games(
        self, evaluate: Evaluate, lanes: Lane, states: State, ended: Array
    ) -> tuple[Lane, State]:
        """Replaces each ended state by the start that its lane was given."""

        def begin(which: Array) -> tuple[Opening, State]:
            starts, memos = take((lanes.line, lanes.memo), which)
            refine = jax.vmap(self.method.refine_start, (0, 0, 0, None))
            return refine(memos, starts, self.game.states_at(starts), evaluate)

        line, states = compute_where(ended, begin, (lanes.line, states))
        first_ply = jnp.where(ended, line.length, lanes.first_ply)
        return lanes._replace(line=line, first_ply=first_ply), states

    def iteration(
        self, weights: Weights, workers: Workers, states: State
    ) -> tuple[Workers, State, Tallies, Endings]:
        """An iteration's steps, its metrics, and [B, steps] the games that ended."""
        if self.config.muzero.reanalyse:  # first, since what is about to be played is fresh
            keys, own_keys = jax.vmap(jax.random.split, out_axes=1)(workers.keys)
            model = self.agent.model(weights)
            replay = reanalyse(self.game, self.config, model, workers.replay, own_keys)
            workers = workers._replace(keys=keys, replay=replay)

        def step(carry: tuple[Workers, State], _: None) -> tuple[Any, Endings]:
            workers, states, endings = self.step(weights, *carry)
            return (workers, states), endings

        steps, replay = self.config.steps_per_iteration, workers.replay
        first = workers._replace(replay=flattened(replay)), states
        (workers, states), endings = jax.lax.scan(step, first, length=steps)
        workers = workers._replace(replay=shaped_like(workers.replay, replay))
        report = jax.vmap(self.method.report, axis_size=len(workers.keys))
        control, metrics = report(workers.control)
        cleared = jax.tree.map(jnp.zeros_like, workers.tallies)
        endings = jax.tree.map(lambda x: x.swapaxes(0, 1), endings)
        if endings.kept:
            kept = first_games(endings.kept, len(workers.keys), self.config.keep_games)
            endings = endings._replace(kept=kept)
        metrics = workers.tallies | metrics
        return workers._replace(control=control, tallies=cleared), states, metrics, endings

    def init(self, key: Array) -> Workers:
        config, count, writer = self.config, self.config.workers, self.writer
        window = config.learner.replay_iterations * config.states_per_iteration // count
        lane_keys = jax.random.split(jax.random.fold_in(key, 2**31 - 1), config.total_lanes)
        return Workers(
            keys=jax.random.split(key, count),
            lanes=jax.vmap(writer.new, (None, 0))(self.method.new_memo(), lane_keys),
            control=tile(self.method.init(), count),
            replay=empty_replay(writer.blank_sample(), count, max(window, writer.size)),
            games=jnp.zeros(count, jnp.int32),
            tallies=tile(empty_tallies(*writer.tallies), count),
            faults=jnp.zeros((count, len(self.method.scorers)), bool),
        )

    def _split_keys(self, keys: Array) -> tuple[Array, Array, Array]:
        """Each worker's next key, and from its stream two keys for each of its lanes."""
        keys = jax.vmap(lambda key: jax.random.split(key, 1 + 2 * self.config.selfplay.lanes))(keys)
        return keys[:, 0], keys[:, 1::2].reshape(-1, 2), keys[:, 2::2].reshape(-1, 2)


def _keep(
    workers: Workers, worker: Array, control: Any, scored: Scored, results: Tallies
) -> Workers:
    game, samples, faults = scored
    regret = Mean(game.regret.sum(), game.played.sum(dtype=jnp.float32))
    tallies = tally(take(workers.tallies, worker), regret=regret, **results)
    return workers._replace(
        control=put(workers.control, worker, control),
        replay=add_game(workers.replay, worker, samples, game.played),
        tallies=put(workers.tallies, worker, tallies),
        faults=workers.faults.at[worker].max(faults),
    )
