"""A lane is one game in progress. A board game stays in its lane, whole, until it ends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import Tree, put, put_each, take, tile
from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.core.regret import surprise
from rgsc_jax.core.returns import lambda_returns
from rgsc_jax.games.chance import Saved
from rgsc_jax.games.contract import RuleCheck
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Start
from rgsc_jax.learn.endings import Endings, Kept, hash_moves
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.methods.interface import FinishedGame, Plies
from rgsc_jax.learn.networks.resnet import predicts_owners
from rgsc_jax.learn.replay import Link, Packed, Sample, blank_position, pack
from rgsc_jax.learn.search.search import SearchResult
from rgsc_jax.settings.schema import Config


class Ply(NamedTuple):
    position: Packed
    position_key: Array  # [2] uint32
    player: Array  # [] int32: Pgx's id of the player to move
    action_value: Array  # [] V_selected
    network_value: Array  # []
    surprise: Array  # []
    heads: dict[str, Array]  # []
    # In a game with chance:
    saved: Saved | None = None
    action: Array | None = None  # [] int16
    reward: Array | None = None  # []

    def scored(self, played: Array, outcome: Array) -> Plies:
        """[T] of these, as a method sees them."""
        values = self.network_value, self.action_value
        return Plies(played, *values, outcome, self.surprise, self.heads)


class Scored(NamedTuple):
    game: FinishedGame  # for the method
    samples: Sample  # [T] for replay
    faults: Array  # as `CheckedMethod.score` gives them


class Lane(NamedTuple):
    line: Any  # the current position as a `Start`: on a board, every move that led to it
    first_ply: Array  # [] int32: where this game took over from its opening
    plies: Ply  # [T], meaningful from `first_ply` up to `line.length`
    memo: Any  # the search-control method's
    account: Any = None  # that of a game with chance


class TrajectoryWriter:
    """How a game is written down and scored. A function takes one lane, unless it says [B]."""

    tallies: tuple[str, ...] = ("game_length", "start_ply", "black_score", "draws", "regret")

    def __init__(self, game: Game, config: Config, method: CheckedMethod) -> None:
        self.game, self.size, self.method = game, game.max_plies, method
        self._unrolled = config.agent == "muzero"
        self._targets, self._owned = config.learner, predicts_owners(game, config.network)
        self._keeps_games = config.keep_games > 0
        self._horizon = config.control.horizon

    def new(self, memo: Any, key: Array) -> Lane:
        plies = tile(self.blank_ply(), self.size)
        return Lane(self.game.initial_start(key), jnp.int32(0), plies, memo)

    def blank_sample(self) -> Sample:
        zero = jnp.float32(0)
        link = Link(jnp.int16(0), zero, zero, jnp.int32(0), jnp.bool_(False))
        owners = jnp.zeros(self.game.cells, jnp.int8) if self._owned else None
        ply = self.blank_ply()
        return Sample(ply.position, zero, ply.heads, link if self._unrolled else None, owners)

    def record(self, lane: Lane, state: State, result: SearchResult, after: State) -> Lane:
        plies = put(lane.plies, lane.line.length, self._ply(state, result))
        return lane._replace(line=lane.line.then(result.action), plies=plies)

    def over(self, lane: Lane, state: State) -> Array:
        """Whether the game has ended, or is a restart that has reached its horizon."""
        if not self._horizon:
            return state.terminated
        far = lane.line.length - lane.first_ply >= self._horizon
        return state.terminated | (far & (lane.first_ply > 0))

    def release_parts(
        self, lanes: Lane, ended: Array, release: Callable, workers: Tree, states: State
    ) -> Tree:
        """Folds `release` over those of [B] lanes that are full. A board game always fits."""
        return workers

    def make_room(self, lanes: Lane, index: Array, memo: Any) -> Lane:
        """[B] lanes, once a part has left one of them."""
        return lanes._replace(memo=put(lanes.memo, index, memo))

    def score(self, lane: Lane, final: State) -> Scored:
        """An ended game with its outcomes and regrets, as a method and as replay see it."""
        plies, (moves, length), index = lane.plies, lane.line, jnp.arange(self.size)
        played = (lane.first_ply <= index) & (index < length)
        outcomes = self.game.outcomes(final, self._targets.margin_share)
        if self._horizon:
            last = take(plies, length - 1)
            guess = jnp.where(jnp.arange(2) == last.player, 1, -1) * last.action_value
            outcomes = jnp.where(final.terminated, outcomes, guess)
        regrets, targets, faults = self.method.score(plies.scored(played, outcomes[plies.player]))
        game = FinishedGame(moves, played, plies.position_key, regrets, plies.heads)
        rewards, ends = jnp.zeros(self.size), jnp.full(self.size, final.terminated)
        link = Link(moves, rewards, plies.action_value, length - 1 - index, ends)
        values, owners = self._value_targets(lane, outcomes), self._owner_targets(lane, final)
        samples = Sample(plies.position, values, targets, link if self._unrolled else None, owners)
        return Scored(game, samples, faults)

    def results(self, lane: Lane, final: State) -> Tallies:
        """What an ended game adds to the tallies, besides its regrets."""
        reward, ended = self.game.black_reward(final), final.terminated if self._horizon else True
        return self._lengths(lane) | {
            "black_score": Mean.of((reward + 1) / 2, where=ended),
            "draws": Mean.of(reward == 0, where=ended),
        }

    def note_ending(self, lane: Lane, before: State, after: State, ended: Array) -> Endings:
        first_ply, line = jnp.where(ended, lane.first_ply, -1), lane.line
        rule_check = RuleCheck.of(self.game, after, line.length)
        kept = Kept(line, first_ply) if self._keeps_games else None
        return Endings(first_ply, before.terminated, hash_moves(line), rule_check, kept)

    def restart(self, lanes: Lane, index: Array, start: Start, memo: Any) -> Lane:
        """[B] lanes with a new game in one. Old plies stay: each is rewritten before it is read."""
        old, new = (lanes.line, lanes.first_ply, lanes.memo), (start, start.length, memo)
        line, first_ply, memos = put_each(old, index, new)
        return lanes._replace(line=line, first_ply=first_ply, memo=memos)

    def _value_targets(self, lane: Lane, outcomes: Array) -> Array:
        """[T] for the player to move at each ply."""
        plies, td_lambda = lane.plies, self._targets.td_lambda
        if td_lambda == 1:
            return outcomes[plies.player]
        signs = 1 - 2 * plies.player
        values = signs * plies.action_value
        return signs * lambda_returns(values, outcomes[0], lane.line.length, td_lambda)

    def _owner_targets(self, lane: Lane, final: State) -> Array | None:
        """[T, H·W] for the player to move at each ply."""
        owners = self.game.owners(final) if self._owned else None
        if owners is None:
            return None
        black = lane.plies.player == self.game.init().current_player
        known = owners.ravel() * final.terminated  # the loss skips a board of zeros
        return (jnp.where(black, 1, -1)[:, None] * known).astype(jnp.int8)

    def _lengths(self, lane: Lane) -> Tallies:
        length = lane.line.length - lane.first_ply
        return {"game_length": Mean.of(length), "start_ply": Mean.of(lane.first_ply)}

    def _ply(self, state: State, result: SearchResult) -> Ply:
        nodes, root = result.tree.embeddings, result.tree.ROOT_INDEX
        assert result.prior_logits is not None
        values = result.tree.raw_values if nodes.network_value is None else nodes.network_value
        # With `search.no_repeats`, fewer moves than the rules' own mask has.
        state = state.replace(legal_action_mask=~result.tree.root_invalid_actions)
        return Ply(
            pack(self.game, state, result.policy),
            self.game.position_key(state),
            state.current_player,
            result.action_value,
            values[root],
            surprise(result.policy, result.prior_logits),
            take(nodes.heads, root),
        )

    def blank_ply(self) -> Ply:
        zero, key = jnp.float32(0), jnp.zeros(2, jnp.uint32)
        heads = {head.name: zero for head in self.method.heads}
        return Ply(blank_position(self.game), key, jnp.int32(0), zero, zero, zero, heads)
