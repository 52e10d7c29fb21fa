"""Replays lists of moves, each with the key that decides its game's chance."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening, Start

_BATCH = 256

Line = tuple[Sequence[int], Sequence[int]]
"""A key's two words, and the moves from the initial position."""


class Reached(NamedTuple):
    states: State  # [N] without the moves that superko forbids
    starts: Start  # [N]
    position_keys: Array  # [N, 2]
    sound: Array  # [N] bool: every move is legal, and the game goes on


def reach(game: Game, lines: Sequence[Line]) -> Reached:
    """There must be at least one."""
    parts = []
    for first in range(0, len(lines), _BATCH):
        keys, moves = zip(*(list(lines[first : first + _BATCH]) * _BATCH)[:_BATCH], strict=True)
        openings = Opening.stack([x[: game.max_plies] for x in moves], game.max_plies)
        parts.append(jax.device_get(_reach(game, np.array(keys, np.uint32), openings)))
    return jax.tree.map(lambda *x: np.concatenate(x)[: len(lines)], *parts)


@functools.partial(jax.jit, static_argnums=0)
def _reach(game: Game, keys: Array, lines: Opening) -> Reached:
    def play(ply: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        (states, sound), moves, due = carry, lines.moves[:, ply], ply < lines.length
        legal = (states.legal_action_mask & (jnp.arange(game.num_actions) == moves[:, None])).any(1)
        return jax.vmap(select)(due, game.step_batch(states, moves), states), sound & (legal | ~due)

    first = jax.vmap(game.draw_initial)(keys), lines.length < game.max_plies
    states, sound = jax.lax.fori_loop(0, lines.length.max(), play, first)
    starts = states.saved if game.has_chance else lines
    lawful = jax.vmap(game.without_repeats)(states)
    return Reached(lawful, starts, jax.vmap(game.position_key)(states), sound & ~states.terminated)
