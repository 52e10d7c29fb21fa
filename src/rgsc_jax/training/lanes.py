"""A lane is one game in progress. A board game stays in its lane, whole, until it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import Mean, Tallies, Tree, put, put_each, select, take, tile
from rgsc_jax.core.regret import surprise
from rgsc_jax.core.returns import lambda_returns
from rgsc_jax.games.contract import RuleCheck
from rgsc_jax.games.game import Game, Start, State
from rgsc_jax.games.rules import Saved
from rgsc_jax.methods.checked import CheckedMethod
from rgsc_jax.methods.interface import FinishedGame, Plies
from rgsc_jax.search.model import tail_targets
from rgsc_jax.search.search import SearchResult
from rgsc_jax.training.log import Endings, Kept, hash_moves
from rgsc_jax.training.replay import Link, Packed, Sample, blank_position, pack, unpack_policy


class Ply(NamedTuple):
    position: Packed
    position_key: Array  # [2] uint32
    player: Array  # [] int32: Pgx's id of the player to move
    action_value: Array  # [] V_selected
    network_value: Array  # []
    surprise: Array  # []
    heads: dict[str, Array]  # []
    # In a window:
    saved: Saved | None = None
    action: Array | None = None  # [] int16
    reward: Array | None = None  # []


class Lane(NamedTuple):
    line: Any  # the current position as a `Start`: on a board, every move that led to it
    first_ply: Array  # [] int32: where this game took over from its opening
    plies: Ply  # [T], meaningful from `first_ply` up to `line.length`
    memo: Any  # the search-control method's
    account: Any = None  # that of a window
    rival: Any = None  # [] int32: the colour that a beginner plays in this game, or −1


class Scored(NamedTuple):
    game: FinishedGame  # for the method
    samples: Sample  # [T] for replay
    faults: Array  # as the method's `Scores` have them


@dataclass(frozen=True, kw_only=True)
class Writer:
    """How a game is written down and scored. A function takes one lane, unless it says [B]."""

    game: Game
    method: CheckedMethod
    size: int  # T, the plies that a lane holds
    margin_share: float  # of the value's target
    outcome_margin: float  # the same share of the outcome that the method sees, which is usually 0
    td_lambda: float
    horizon: int  # of a restart
    links: bool  # whether a sample leads to the next, for MuZero
    owners: bool
    keeps_games: bool
    tails: bool = False
    beginner_share: float = 0.0  # the share of new games that have a `Lane.rival`

    @property
    def tallies(self) -> tuple[str, ...]:
        return "game_length", "start_ply", "black_score", "draws", "regret"

    def new(self, memo: Any, key: Array) -> Lane:
        plies = tile(self.blank_ply(), self.size)
        rival = jnp.int32(-1) if self.beginner_share else None
        return Lane(self.game.initial_start(key), jnp.int32(0), plies, memo, rival=rival)

    def move(self, lane: Lane, state: State, result: SearchResult, key: Array) -> SearchResult:
        """The search's result, with a beginner's move in place of its own."""
        if not self.beginner_share:
            return result
        noise = jax.random.gumbel(streams.branch(key, streams.BEGINNER), result.policy.shape)
        wishes = self.game.greed(state) + noise
        other = jnp.argmax(jnp.where(result.tree.root_invalid_actions, -jnp.inf, wishes))
        rivals_turn = self.game.colour(state) == lane.rival
        return result._replace(action=select(rivals_turn, other, result.action))

    def record(self, lane: Lane, state: State, result: SearchResult, after: State) -> Lane:
        plies = put(lane.plies, lane.line.length, self._ply(state, result))
        return lane._replace(line=lane.line.then(result.action), plies=plies)

    def over(self, lane: Lane, state: State) -> Array:
        """Whether the game has ended, or is a restart that has reached its horizon."""
        over, plies = state.terminated, lane.line.length - lane.first_ply
        if self.horizon:
            over |= (plies >= self.horizon) & (lane.first_ply > 0)
        if self.beginner_share:  # by then it is decided, and teaches no more
            over |= (plies >= self.game.cells // 2) & (lane.rival >= 0)
        return over

    def score(self, lane: Lane, final: State) -> Scored:
        """An ended game with its outcomes and regrets, as a method and as replay see it."""
        plies, (moves, length), index = lane.plies, lane.line, jnp.arange(self.size)
        played, signs = (lane.first_ply <= index) & (index < length), 1 - 2 * plies.player

        def outcome(margin_share: float) -> Array:
            """[] player 0's. At a horizon, the last search stands for it."""
            result = self.game.outcomes(final, margin_share)[0]
            guess = (signs * plies.action_value)[length - 1]
            return jnp.where(final.terminated, result, guess) if self._cuts else result

        target = outcome(self.margin_share)
        if self.td_lambda < 1:
            target = lambda_returns(signs * plies.action_value, target, length, self.td_lambda)
        if self.beginner_share:  # to beat a beginner says nothing of a position, but to lose does
            lost = self.game.black_reward(final) * (1 - 2 * lane.rival) > 0
            target = jnp.where((lane.rival >= 0) & ~lost, signs * plies.action_value, target)
        ends, whole = jnp.full(self.size, final.terminated), self._is_whole(lane, final)
        link = Link(moves, jnp.zeros(self.size), plies.action_value, length - 1 - index, ends)
        values = signs * outcome(self.outcome_margin), signs * target
        return self._scored(plies, link, played, played, *values, self._owners(plies, final, whole))

    def _scored(
        self,
        plies: Ply,
        link: Link,
        known: Array,
        leaving: Array,
        outcome: Array,
        target: Array,
        owners: Array | None = None,
    ) -> Scored:
        """The method scores the [T] `known` plies, and those that are `leaving` are handed on."""
        seen = Plies(
            played=known,
            network_value=plies.network_value,
            action_value=plies.action_value,
            outcome=outcome,
            surprise=plies.surprise,
            heads=plies.heads,
            action=link.action.astype(jnp.int32),
            policy=unpack_policy(plies.position.policy),
            target=target,
            iteration=jnp.asarray(self.method.method.now.iteration),
        )
        regret, targets, values, weights, faults = self.method.score(seen)
        regret = jnp.where(leaving, regret, 0.0)
        keys = plies.position_key
        game = FinishedGame(link.action, leaving, keys, regret, plies.heads, plies.saved)
        return Scored(game, self._sample(plies, link, values, targets, owners, weights), faults)

    def _sample(
        self, ply: Ply, link: Link, value: Array, targets: dict, owners: Any, weight: Any
    ) -> Sample:
        """With only the parts that this run learns from."""
        action = link.action if any(head.per_move for head in self.method.heads) else None
        kept_link = link if self.links else None
        return Sample(ply.position, value, targets, kept_link, owners, action, weight)

    def results(self, lane: Lane, final: State) -> Tallies:
        """What an ended game adds to the tallies, besides its regrets."""
        reward, ended = self.game.black_reward(final), self._is_whole(lane, final)
        return self._lengths(lane) | {
            "black_score": Mean.of((reward + 1) / 2, where=ended),
            "draws": Mean.of(reward == 0, where=ended),
        }

    def note_ending(self, lane: Lane, before: State, after: State, ended: Array) -> Endings:
        first_ply, line = jnp.where(ended, lane.first_ply, -1), lane.line
        rule_check = RuleCheck.of(self.game, after, line.length)
        kept = Kept(line, first_ply) if self.keeps_games else None
        return Endings(first_ply, before.terminated, hash_moves(line), rule_check, kept)

    def rival_in(self, start: Start, key: Array) -> Array | None:
        """`Lane.rival` for a new game. A restart has none."""
        if not self.beginner_share:
            return None
        draw = jax.random.uniform(streams.branch(key, streams.BEGINNER)) / self.beginner_share
        return jnp.where((draw < 1) & (start.length == 0), jnp.int32(2 * draw), -1)

    def restart(self, lanes: Lane, index: Array, start: Start, memo: Any, rival: Any) -> Lane:
        """[B] lanes with a new game in one. Old plies stay: each is rewritten before it is read."""
        new = {"line": start, "first_ply": start.length, "memo": memo, "rival": rival}
        return lanes._replace(**put_each({x: getattr(lanes, x) for x in new}, index, new))

    def release_parts(
        self, lanes: Lane, ended: Array, release: Callable, workers: Tree, states: State
    ) -> Tree:
        """Folds `release` over those of [B] lanes that are full. A board game always fits."""
        return workers

    def make_room(self, lanes: Lane, index: Array, memo: Any) -> Lane:
        """[B] lanes, once a part has left one of them."""
        return lanes._replace(memo=put(lanes.memo, index, memo))

    def blank_ply(self) -> Ply:
        zero, key = jnp.float32(0), jnp.zeros(2, jnp.uint32)
        heads = {head.name: zero for head in self.method.heads}
        tails = jnp.zeros((2, self.game.num_actions)) if self.tails else None
        position = blank_position(self.game)._replace(tails=tails)
        return Ply(position, key, jnp.int32(0), zero, zero, zero, heads)

    def blank_sample(self) -> Sample:
        zero, ply = jnp.float32(0), self.blank_ply()
        link = Link(jnp.int16(0), zero, zero, jnp.int32(0), jnp.bool_(False))
        owners = jnp.zeros(self.game.cells, jnp.int8) if self.owners else None
        weight = zero if self.method.overrides("replay_weight") else None
        return self._sample(ply, link, zero, ply.heads, owners, weight)

    def _owners(self, plies: Ply, final: State, whole: Any) -> Array | None:
        """[T, H·W] for the player to move at each ply."""
        owners = self.game.owners(final) if self.owners else None
        if owners is None:
            return None
        black = plies.player == self.game.init().current_player
        known = owners.ravel() * whole  # the loss skips a board of zeros
        return (jnp.where(black, 1, -1)[:, None] * known).astype(jnp.int8)

    @property
    def _cuts(self) -> bool:
        return bool(self.horizon or self.beginner_share)

    def _is_whole(self, lane: Lane, final: State) -> Any:
        """Whether its end is that of real play."""
        return (final.terminated if self._cuts else True) & (lane.rival is None or lane.rival < 0)

    def _lengths(self, lane: Lane) -> Tallies:
        length = lane.line.length - lane.first_ply
        return {"game_length": Mean.of(length), "start_ply": Mean.of(lane.first_ply)}

    def _ply(self, state: State, result: SearchResult) -> Ply:
        nodes, root = result.tree.embeddings, result.tree.ROOT_INDEX
        assert result.prior_logits is not None
        values = result.tree.raw_values if nodes.network_value is None else nodes.network_value
        # With `search.no_repeats`, fewer moves than the rules' own mask has.
        state = state.replace(legal_action_mask=~result.tree.root_invalid_actions)
        tails = tail_targets(result.tree) if self.tails else None
        at_root = take(nodes.heads, root)
        return Ply(
            pack(self.game, state, result.policy)._replace(tails=tails),
            self.game.position_key(state),
            state.current_player,
            result.action_value,
            values[root],
            surprise(result.policy, result.prior_logits),
            {name: x[result.action] if x.ndim else x for name, x in at_root.items()},
        )
