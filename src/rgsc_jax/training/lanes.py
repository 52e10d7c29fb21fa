"""A lane is one game in progress."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import pgx
from jax import Array

from rgsc_jax.control.interface import FinishedGame
from rgsc_jax.control.regret import regret
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.pytrees import put, tile
from rgsc_jax.search.search import SearchResult
from rgsc_jax.training.replay import Packed, Sample, blank_position, pack


class Ply(NamedTuple):
    position: Packed
    position_key: Array  # [2] uint32
    player: Array  # [] int32: Pgx's id of the player to move
    action_value: Array  # [] V_selected


class Lane(NamedTuple):
    line: Opening  # every move from the initial position to the current one
    first_ply: Array  # [] int32: where this game took over from its opening
    plies: Ply  # [T], meaningful from `first_ply` up to `line.length`
    memo: Any  # the search-control method's


def new_lane(game: Game, memo: Any) -> Lane:
    blank = Ply(blank_position(game), jnp.zeros(2, jnp.uint32), jnp.int32(0), jnp.float32(0))
    return Lane(Opening.initial(game.max_plies), jnp.int32(0), tile(blank, game.max_plies), memo)


def record_ply(game: Game, lane: Lane, state: pgx.State, result: SearchResult) -> Lane:
    ply = Ply(
        pack(game, state, result.policy),
        game.position_key(state),
        state.current_player,
        result.action_value,
    )
    plies = put(lane.plies, lane.line.length, ply)
    return lane._replace(line=lane.line.then(result.action), plies=plies)


def score_game(lane: Lane, rewards: Array) -> tuple[FinishedGame, Sample]:
    """An ended game with its outcomes and regrets, as a method and as replay see it."""
    plies, index = lane.plies, jnp.arange(lane.line.moves.size)
    played = (lane.first_ply <= index) & (index < lane.line.length)
    outcome = rewards[plies.player]
    regrets = regret(plies.action_value, outcome, played)
    game = FinishedGame(lane.line.moves, played, plies.position_key, regrets)
    return game, Sample(plies.position, outcome, regrets)


def restart_lane(lanes: Lane, index: Array, start: Opening, memo: Any) -> Lane:
    """[B] lanes with a new game in one. Its old plies stay: each is rewritten before it is read."""
    old, new = (lanes.line, lanes.first_ply, lanes.memo), (start, start.length, memo)
    line, first_ply, memos = put(old, index, new)
    return Lane(line, first_ply, lanes.plies, memos)
