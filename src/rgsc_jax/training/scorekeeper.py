"""A lane is one game in progress. A board game stays in its lane, whole, until it ends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import Tree, put, tile
from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.control.interface import FinishedGame
from rgsc_jax.control.regret import policy_regret, regret
from rgsc_jax.control.returns import lambda_returns
from rgsc_jax.games.contract import Conduct
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.openings import Start, initial_start
from rgsc_jax.games.solo import Saved
from rgsc_jax.networks.resnet import predicts_owners
from rgsc_jax.search.search import SearchResult
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.endings import Endings, Kept, hash_moves
from rgsc_jax.training.replay import Link, Packed, Sample, blank_position, pack


class Ply(NamedTuple):
    position: Packed
    position_key: Array  # [2] uint32
    player: Array  # [] int32: Pgx's id of the player to move
    action_value: Array  # [] V_selected
    scores: Array | None = None  # [2] γ and g, as in `FinishedGame`
    regret: Array | None = None  # [] R, if it is the policy's and so is known at once
    # In a one-player game:
    saved: Saved | None = None
    action: Array | None = None  # [] int16
    reward: Array | None = None  # []


class Lane(NamedTuple):
    line: Any  # the current position as a `Start`: on a board, every move that led to it
    first_ply: Array  # [] int32: where this game took over from its opening
    plies: Ply  # [T], meaningful from `first_ply` up to `line.length`
    memo: Any  # the search-control method's
    account: Any = None  # a one-player game's


class Scorekeeper:
    """How a game is written down and scored. A function takes one lane, unless it says [B]."""

    tallies: tuple[str, ...] = ("game_length", "start_ply", "black_score", "draws", "regret")

    def __init__(self, game: Game, config: Config, regret_heads: bool) -> None:
        self.game, self.size = game, game.max_plies
        self._unrolled = config.agent == "muzero"
        self._targets, self._owned = config.learner, predicts_owners(game, config.network)
        self._keeps_games = config.keep_games > 0
        self._by_policy = config.control.regret == "policy"
        self._scored = regret_heads and (self._unrolled or config.control.top_states > 0)

    def new(self, memo: Any, key: Array) -> Lane:
        return Lane(
            initial_start(self.game), jnp.int32(0), tile(self._blank_ply(), self.size), memo
        )

    def blank_sample(self) -> Sample:
        zero = jnp.float32(0)
        link = Link(jnp.int16(0), zero, zero, jnp.int32(0), jnp.bool_(False))
        owners = jnp.zeros(self.game.cells, jnp.int8) if self._owned else None
        return Sample(
            blank_position(self.game), zero, zero, link if self._unrolled else None, owners
        )

    def record(self, lane: Lane, state: State, result: SearchResult, after: State) -> Lane:
        plies = put(lane.plies, lane.line.length, self._ply(state, result))
        return lane._replace(line=lane.line.then(result.action), plies=plies)

    def over(self, lane: Lane, state: State) -> Array:
        return state.terminated

    def release_parts(
        self, lanes: Lane, ended: Array, release: Callable, workers: Tree, states: State
    ) -> Tree:
        """Folds `release` over those of [B] lanes that are full. A board game always fits."""
        return workers

    def make_room(self, lanes: Lane, index: Array, memo: Any) -> Lane:
        """[B] lanes, once a part has left one of them."""
        return lanes._replace(memo=put(lanes.memo, index, memo))

    def score(self, lane: Lane, final: State) -> tuple[FinishedGame, Sample]:
        """An ended game with its outcomes and regrets, as a method and as replay see it."""
        plies, (moves, length), index = lane.plies, lane.line, jnp.arange(self.size)
        played = (lane.first_ply <= index) & (index < length)
        outcomes = self.game.outcomes(final, self._targets.margin_share)
        if plies.regret is None:
            regrets = regret(plies.action_value, outcomes[plies.player], played)
        else:
            regrets = jnp.where(played, plies.regret, 0.0)
        game = FinishedGame(moves, played, plies.position_key, regrets, plies.scores)
        rewards, ends = jnp.zeros(self.size), jnp.ones(self.size, bool)
        link = Link(moves, rewards, plies.action_value, length - 1 - index, ends)
        return game, Sample(
            plies.position,
            self._value_targets(lane, outcomes),
            regrets,
            link if self._unrolled else None,
            self._owner_targets(lane, final),
        )

    def results(self, lane: Lane, final: State) -> Tallies:
        """What an ended game adds to the tallies, besides its regrets."""
        reward = self.game.black_reward(final)
        return self._lengths(lane) | {
            "black_score": Mean.of((reward + 1) / 2),
            "draws": Mean.of(reward == 0),
        }

    def note_ending(self, lane: Lane, before: State, after: State, ended: Array) -> Endings:
        first_ply, line = jnp.where(ended, lane.first_ply, -1), lane.line
        conduct = Conduct.of(self.game, after, line.length)
        kept = Kept(line, first_ply) if self._keeps_games else None
        return Endings(first_ply, before.terminated, hash_moves(line), conduct, kept)

    def restart(self, lanes: Lane, index: Array, start: Start, memo: Any, key: Array) -> Lane:
        """[B] lanes with a new game in one. Old plies stay: each is rewritten before it is read."""
        old, new = (lanes.line, lanes.first_ply, lanes.memo), (start, start.length, memo)
        line, first_ply, memos = put(old, index, new)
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
        return (jnp.where(black, 1, -1)[:, None] * owners.ravel()).astype(jnp.int8)

    def _lengths(self, lane: Lane) -> Tallies:
        length = lane.line.length - lane.first_ply
        return {"game_length": Mean.of(length), "start_ply": Mean.of(lane.first_ply)}

    def _ply(self, state: State, result: SearchResult) -> Ply:
        nodes, root = result.tree.embeddings, result.tree.ROOT_INDEX
        prior = result.tree.children_prior_logits[root]
        # With `search.no_repeats`, fewer moves than the rules' own mask has.
        state = state.replace(legal_action_mask=~result.tree.root_invalid_actions)
        return Ply(
            pack(self.game, state, result.policy),
            self.game.position_key(state),
            state.current_player,
            result.action_value,
            jnp.stack([nodes.ranking[root], nodes.regret[root]]) if self._scored else None,
            policy_regret(result.policy, prior) if self._by_policy else None,
        )

    def _blank_ply(self) -> Ply:
        key, scores = jnp.zeros(2, jnp.uint32), jnp.zeros(2) if self._scored else None
        zero, position = jnp.float32(0), blank_position(self.game)
        return Ply(position, key, jnp.int32(0), zero, scores, zero if self._by_policy else None)
