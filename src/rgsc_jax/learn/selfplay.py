"""The self-play step: every lane of a device moves one ply, without calling back to the host."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import (
    compute_where,
    fold_where,
    for_each,
    put,
    put_each,
    size_in_bytes,
    take,
    tile,
)
from rgsc_jax.base.tallies import Mean, Tallies, empty_tallies, tally
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.learn.agents import Agent
from rgsc_jax.learn.endings import Endings, first_games
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.methods.rgsc import buffer_in
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.reanalyse import reanalyse
from rgsc_jax.learn.replay import Replay, add_game, empty_replay, flattened, shaped_like
from rgsc_jax.learn.search.model import Evaluate
from rgsc_jax.learn.search.search import search
from rgsc_jax.learn.trajectories import Lane, Scored, TrajectoryWriter
from rgsc_jax.learn.waypoints import Waypoints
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


class Positions(NamedTuple):
    """What self-play carries besides. It follows from the workers, so no checkpoint holds it."""

    states: State  # [B] where each lane's game stands
    endings: Endings  # [B, steps] of this iteration
    waypoints: Waypoints | None = None


class Log(NamedTuple):
    """What an iteration's self-play tells the host."""

    tallies: Tallies  # [M]
    endings: Endings  # [B, steps]
    games: Array  # [M] since the run began
    held: Array  # [M] samples in replay
    faults: Array  # [M, 1 + heads]


_SMALL_STATE = 2**22
"""Bytes. A method's state that is larger costs more to copy than a launch does."""


@dataclass(frozen=True)
class SelfPlay:
    game: Game
    agent: Agent
    method: CheckedMethod
    config: Config
    few_launches: bool = False
    """For an accelerator: more work in fewer kernels, with the same results. The workers then end
    their games side by side, and restarts set out from waypoints."""

    @functools.cached_property
    def writer(self) -> TrajectoryWriter:
        kind = WindowWriter if self.game.has_chance else TrajectoryWriter
        return kind(self.game, self.config, self.method)

    @functools.cached_property
    def side_by_side(self) -> bool:
        return self.few_launches and size_in_bytes(jax.eval_shape(self.method.init)) < _SMALL_STATE

    def positions(self, lanes: Lane, control: Any) -> Positions:
        states, buffer = self.game.states_at(lanes.line), buffer_in(control)
        blank = jax.vmap(self.writer.note_ending)(lanes, states, states, states.terminated)
        endings = jax.vmap(lambda x: tile(x, self.config.steps_per_iteration))(blank)
        if not (buffer and self.side_by_side):
            return Positions(states, endings)
        waypoints = Waypoints.of(self.game, len(lanes.first_ply), _openings(buffer))
        return Positions(states, endings, waypoints)

    def play(
        self, weights: Weights, workers: Workers, positions: Positions, span: Array
    ) -> tuple[Workers, Positions]:
        """An iteration's steps from `span[0]` up to `span[1]`."""
        flat = workers._replace(replay=flattened(workers.replay))

        def step(number: Array, carry: tuple[Workers, Positions]) -> tuple[Workers, Positions]:
            return self.step(weights, carry[0], carry[1], number)

        played, positions = jax.lax.fori_loop(span[0], span[1], step, (flat, positions))
        return played._replace(replay=shaped_like(played.replay, workers.replay)), positions

    def step(
        self, weights: Weights, workers: Workers, positions: Positions, number: Array | int = 0
    ) -> tuple[Workers, Positions]:
        """Moves each lane by one ply, as the iteration's step of that `number`."""
        keys, search_keys, start_keys = self._split_keys(workers.keys)
        lanes, writer, model = workers.lanes, self.writer, self.agent.model(weights)
        states, endings, waypoints = positions
        result = search(model, self.config.search, search_keys, states, lanes.line.length)

        lanes = lanes._replace(memo=jax.vmap(self.method.look)(lanes.memo, result.tree, lanes.line))
        after = jax.vmap(self.game.step)(states, result.action)
        lanes = jax.vmap(writer.record)(lanes, states, result, after)
        ended = jax.vmap(writer.over)(lanes, after)
        ending = jax.vmap(writer.note_ending)(lanes, states, after, ended)
        workers, old = workers._replace(keys=keys, lanes=lanes), buffer_in(workers.control)

        workers = writer.release_parts(lanes, ended, self.end_part, workers, after)
        groups = len(keys) if self.side_by_side else 1
        with jax.named_scope("ended_games"):
            workers = fold_where(ended, self.end_game, workers, after, start_keys, groups=groups)
        if waypoints and old and (new := buffer_in(workers.control)):
            waypoints = waypoints.passed(self.game, lanes.line, after)
            with jax.named_scope("new_entries"):
                stored = (new.serials != old.serials).ravel()
                waypoints = waypoints.entered(_openings(new), stored, len(keys))
        with jax.named_scope("new_starts"):
            lanes, states = self.begin_games(model.evaluate, workers, after, ended, waypoints)
        endings = put(endings, (slice(None), number), ending)
        return workers._replace(lanes=lanes), Positions(states, endings, waypoints)

    def end_game(self, workers: Workers, index: Array, final: State, key: Array) -> Workers:
        """Hands a lane's game to replay and to the method, and starts the lane's next game.

        `index` may also be several lanes, of different workers.
        """

        def end(lane: Lane, control: Any, final: State, key: Array) -> tuple[Any, ...]:
            scored = self.writer.score(lane, final)
            control = self.method.take_game(control, scored.game, lane.memo)
            control, start, memo = self.method.choose_start(control, key)
            start = self.game.renew_start(start, jax.random.fold_in(key, 2**31 - 1))
            return start, memo, control, scored, self.writer.results(lane, final)

        worker = index // self.config.selfplay.lanes
        ended = take(workers.lanes, index), take(workers.control, worker), final, key
        start, memo, *results = for_each(index, end)(*ended)
        return _keep(workers, worker, *results)._replace(
            lanes=self.writer.restart(workers.lanes, index, start, memo),
            games=put_each(workers.games, worker, workers.games[worker] + 1),
        )

    def end_part(self, workers: Workers, index: Array, state: State) -> Workers:
        """The same for the oldest plies of a long episode, which goes on."""
        worker, lane = index // self.config.selfplay.lanes, take(workers.lanes, index)
        scored = self.writer.score(lane, state)
        control, memo = self.method.take_part(take(workers.control, worker), scored.game, lane.memo)
        workers = _keep(workers, worker, control, scored, {})
        return workers._replace(lanes=self.writer.make_room(workers.lanes, index, memo))

    def begin_games(
        self,
        evaluate: Evaluate,
        workers: Workers,
        states: State,
        ended: Array,
        waypoints: Waypoints | None,
    ) -> tuple[Lane, State]:
        """Replaces each ended state by the start that its lane was given."""
        lanes = workers.lanes

        def begin(which: Array) -> tuple[Opening, State]:
            starts, memos = take((lanes.line, lanes.memo), which)
            if waypoints:
                owners = which // self.config.selfplay.lanes
                reached = waypoints.reach(self.game, len(workers.keys), owners, starts)
            else:
                reached = self.game.states_at(starts)
            refine = jax.vmap(self.method.refine_start, (0, 0, 0, None))
            return refine(memos, starts, reached, evaluate)

        line, states = compute_where(ended, begin, (lanes.line, states))
        first_ply = jnp.where(ended, line.length, lanes.first_ply)
        return lanes._replace(line=line, first_ply=first_ply), states

    def reanalyse(self, weights: Weights, workers: Workers) -> Workers:
        keys, own_keys = jax.vmap(jax.random.split, out_axes=1)(workers.keys)
        model = self.agent.model(weights)
        replay = reanalyse(self.game, self.config, model, workers.replay, own_keys)
        return workers._replace(keys=keys, replay=replay)

    def report(self, workers: Workers, endings: Endings) -> tuple[Workers, Log]:
        """Ends an iteration."""
        report = jax.vmap(self.method.report, axis_size=len(workers.keys))
        control, metrics = report(workers.control)
        if endings.kept:
            kept = first_games(endings.kept, len(workers.keys), self.config.keep_games)
            endings = endings._replace(kept=kept)
        counts = workers.games, workers.replay.rings.size, workers.faults
        cleared = jax.tree.map(jnp.zeros_like, workers.tallies)
        log = Log(workers.tallies | metrics, endings, *counts)
        return workers._replace(control=control, tallies=cleared), log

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
    regret = Mean(game.regret.sum(axis=-1), game.played.sum(axis=-1, dtype=jnp.float32))
    tallies = tally(take(workers.tallies, worker), regret=regret, **results)
    return workers._replace(
        control=put_each(workers.control, worker, control),
        replay=add_game(workers.replay, worker, samples, game.played),
        tallies=put_each(workers.tallies, worker, tallies),
        faults=put_each(workers.faults, worker, workers.faults[worker] | faults),
    )


def _openings(buffers: Buffer) -> Opening:
    """[M·K] those of [M] buffers."""
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), buffers.items.opening)
