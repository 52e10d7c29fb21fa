"""The self-play step: every lane of a device moves one ply, without calling back to the host."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import pytrees, streams
from rgsc_jax.base.pytrees import Mean, Tallies, compute_where, fold_where, put_each, take, tile
from rgsc_jax.games.game import Game, Start, State
from rgsc_jax.methods.checked import CheckedMethod
from rgsc_jax.methods.interface import Now
from rgsc_jax.networks.network import Weights
from rgsc_jax.search.model import Evaluate
from rgsc_jax.search.search import Search
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.lanes import Lane, Scored, Writer
from rgsc_jax.training.launches import OneByOne
from rgsc_jax.training.log import Endings, Log, first_games
from rgsc_jax.training.replay import Replay, add_game, empty_replay, flattened, shaped_like


class Workers(NamedTuple):
    """All that self-play carries. The mesh shards the first axis of every array."""

    keys: Array  # [M, 2] each worker's random stream
    lanes: Lane  # [B], worker after worker
    control: Any  # [M] the method's state
    replay: Replay
    games: Array  # [M] int32: games finished since the run began
    tallies: Tallies  # [M] over this iteration's finished games
    faults: Array  # [M, scorers] bool: which of the method's functions has given a bad number


class Live(NamedTuple):
    """What self-play carries besides. It follows from the workers, so no checkpoint holds it."""

    states: State  # [B] where each lane's game stands
    endings: Endings  # [B, steps] of this iteration
    waypoints: Any = None  # whatever `launches` keeps


@dataclass(frozen=True, kw_only=True)
class SelfPlay:
    agent: Agent
    search: Search
    writer: Writer
    launches: OneByOne
    workers: int  # on all devices
    lanes: int  # of each worker
    steps: int  # of an iteration
    replay_capacity: int  # of each worker
    kept_games: int  # of each worker's iteration

    @property
    def game(self) -> Game:
        return self.writer.game

    @property
    def method(self) -> CheckedMethod:
        return self.writer.method

    def play(
        self, weights: Weights, workers: Workers, live: Live, span: Array, now: Now
    ) -> tuple[Workers, Live]:
        """An iteration's steps from `span[0]` up to `span[1]`."""
        writer = dataclasses.replace(self.writer, method=self.method.at(now))
        timely, flat = dataclasses.replace(self, writer=writer), flattened(workers.replay)

        def step(number: Array, carry: tuple[Workers, Live]) -> tuple[Workers, Live]:
            return timely.step(weights, *carry, number)

        first = workers._replace(replay=flat), live
        played, live = jax.lax.fori_loop(span[0], span[1], step, first)
        return played._replace(replay=shaped_like(played.replay, workers.replay)), live

    def step(
        self, weights: Weights, workers: Workers, live: Live, number: Array | int = 0
    ) -> tuple[Workers, Live]:
        """Moves each lane by one ply, as the iteration's step of that `number`."""
        keys, search_keys, start_keys = self.split_keys(workers.keys)
        lanes, states, writer = workers.lanes, live.states, self.writer
        model = self.agent.model(weights)

        # 1. Search all the lanes as one batch.
        result = self.search(model, search_keys, states, lanes.line.length)

        # 2. Show each tree to the method, play the move, and write the ply down.
        lanes = lanes._replace(memo=jax.vmap(self.method.look)(lanes.memo, result.tree, lanes.line))
        result = jax.vmap(writer.move)(lanes, states, result, search_keys)
        after = jax.vmap(self.game.step)(states, result.action)
        lanes = jax.vmap(writer.record)(lanes, states, result, after)
        ended = jax.vmap(writer.over)(lanes, after)
        ending = jax.vmap(writer.note_ending)(lanes, states, after, ended)

        # 3. Hand each game that has ended to replay and to the method, which names the next start.
        moved = workers._replace(keys=keys, lanes=lanes)
        moved = writer.release_parts(lanes, ended, self.end_part, moved, after)
        with jax.named_scope("ended_games"):
            groups = self.launches.groups(len(keys))
            moved = fold_where(ended, self.end_game, moved, after, start_keys, groups=groups)

        # 4. Reach the new starts.
        controls = workers.control, moved.control
        known = self.launches.noted(live.waypoints, lanes.line, after, *controls)
        with jax.named_scope("new_starts"):
            lanes, states = self.begin_games(model.evaluate, moved, after, ended, known)
        endings = pytrees.put(live.endings, (slice(None), number), ending)
        return moved._replace(lanes=lanes), Live(states, endings, known)

    def end_game(self, workers: Workers, index: Array, final: State, key: Array) -> Workers:
        """Step 3 for the lane at `index`, or for several lanes of different workers."""

        def end(lane: Lane, control: Any, final: State, key: Array) -> tuple[Any, ...]:
            scored = self.writer.score(lane, final)
            control = self.method.take_game(control, scored.game, lane.memo)
            control, start, memo = self.method.choose_start(control, key)
            start = self.game.renew_start(start, streams.branch(key, streams.RENEWED_CHANCE))
            begun = start, memo, self.writer.rival_in(start, key)
            return begun, control, scored, self.writer.results(lane, final)

        worker = index // self.lanes
        ended = take(workers.lanes, index), take(workers.control, worker), final, key
        begun, *results = pytrees.for_each(index, end)(*ended)
        return _keep(workers, worker, *results)._replace(
            lanes=self.writer.restart(workers.lanes, index, *begun),
            games=put_each(workers.games, worker, workers.games[worker] + 1),
        )

    def end_part(self, workers: Workers, index: Array, state: State) -> Workers:
        """The same for the oldest plies of a long episode, which goes on."""
        worker, lane = index // self.lanes, take(workers.lanes, index)
        scored = self.writer.score(lane, state)
        control, memo = self.method.take_part(take(workers.control, worker), scored.game, lane.memo)
        workers = _keep(workers, worker, control, scored, {})
        return workers._replace(lanes=self.writer.make_room(workers.lanes, index, memo))

    def begin_games(
        self, evaluate: Evaluate, workers: Workers, states: State, ended: Array, waypoints: Any
    ) -> tuple[Lane, State]:
        """Replaces each ended state by the start that its lane was given."""
        lanes = workers.lanes

        def begin(which: Array) -> tuple[Start, State]:
            starts, memos = take((lanes.line, lanes.memo), which)
            reached = self.launches.reach(waypoints, len(workers.keys), which // self.lanes, starts)
            refine = jax.vmap(self.method.refine_start, (0, 0, 0, None))
            return refine(memos, starts, reached, evaluate)

        line, states = compute_where(ended, begin, (lanes.line, states))
        first_ply = jnp.where(ended, line.length, lanes.first_ply)
        return lanes._replace(line=line, first_ply=first_ply), states

    def report(self, workers: Workers, endings: Endings) -> tuple[Workers, Log]:
        """Ends an iteration."""
        report = jax.vmap(self.method.report, axis_size=len(workers.keys))
        control, metrics = report(workers.control)
        if endings.kept:
            kept = first_games(endings.kept, len(workers.keys), self.kept_games)
            endings = endings._replace(kept=kept)
        counts = workers.games, workers.replay.rings.size, workers.faults
        cleared = jax.tree.map(jnp.zeros_like, workers.tallies)
        log = Log(workers.tallies | metrics, endings, *counts)
        return workers._replace(control=control, tallies=cleared), log

    def init(self, key: Array) -> Workers:
        count, writer = self.workers, self.writer
        lane_keys = jax.random.split(streams.branch(key, streams.FIRST_STARTS), count * self.lanes)
        return Workers(
            keys=jax.random.split(key, count),
            lanes=jax.vmap(writer.new, (None, 0))(self.method.new_memo(), lane_keys),
            control=tile(self.method.init(), count),
            replay=empty_replay(writer.blank_sample(), count, self.replay_capacity),
            games=jnp.zeros(count, jnp.int32),
            tallies=tile(pytrees.empty_tallies(*writer.tallies), count),
            faults=jnp.zeros((count, len(self.method.scorers)), bool),
        )

    def live(self, lanes: Lane, control: Any) -> Live:
        states = self.game.states_at(lanes.line)
        blank = jax.vmap(self.writer.note_ending)(lanes, states, states, states.terminated)
        endings = jax.vmap(lambda x: tile(x, self.steps))(blank)
        return Live(states, endings, self.launches.waypoints(len(lanes.first_ply), control))

    def split_keys(self, keys: Array) -> tuple[Array, Array, Array]:
        """Each worker's next key, and from its stream two keys for each of its lanes."""
        keys = jax.vmap(lambda key: jax.random.split(key, 1 + 2 * self.lanes))(keys)
        return keys[:, 0], keys[:, 1::2].reshape(-1, 2), keys[:, 2::2].reshape(-1, 2)


def _keep(
    workers: Workers, worker: Array, control: Any, scored: Scored, results: Tallies
) -> Workers:
    game, samples, faults = scored
    regret = Mean(game.regret.sum(axis=-1), game.played.sum(axis=-1, dtype=jnp.float32))
    tallies = pytrees.tally(take(workers.tallies, worker), regret=regret, **results)
    return workers._replace(
        control=put_each(workers.control, worker, control),
        replay=add_game(workers.replay, worker, samples, game.played),
        tallies=put_each(workers.tallies, worker, tallies),
        faults=put_each(workers.faults, worker, workers.faults[worker] | faults),
    )
