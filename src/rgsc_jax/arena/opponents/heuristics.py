"""How `alphabeta` judges an unfinished position."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.connect4 import Connect4
from rgsc_jax.games.game import Game
from rgsc_jax.games.hex import NEIGHBOURS, Hex
from rgsc_jax.games.othello import Othello

_CORNER = 10
"""An Othello corner, in moves of mobility."""


def black_advantage(game: Game, stones: Array) -> Array:
    """From [H, W] stones, 1 for Black and −1 for White."""
    if isinstance(game, Othello):
        black_moves, white_moves = game.rules.mobility(stones).sum(axis=(1, 2))
        last = len(stones) - 1
        return _CORNER * stones[::last, ::last].sum() + black_moves - white_moves
    if isinstance(game, Hex):
        return _stones_to_connect(-stones.T) - _stones_to_connect(stones)
    if isinstance(game, Connect4):
        return (stones * _fours_through_cells()).sum()
    return stones.sum()


def _stones_to_connect(stones: Array) -> Array:
    """The fewest stones that the positive side must add to join the top row to the bottom."""
    size, blocked = len(stones), stones.size
    cost = jnp.where(stones < 0, blocked, 1 - stones)

    def relax(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        old = carry[0]
        padded = jnp.pad(old, 1, constant_values=blocked).at[0].set(0)
        nearest = jnp.stack([padded[1 + r :, 1 + c :][:size, :size] for r, c in NEIGHBOURS]).min(0)
        new = jnp.minimum(old, nearest + cost)
        return new, (new < old).any()

    first = jnp.full_like(cost, blocked), jnp.bool_(True)
    return jax.lax.while_loop(lambda carry: carry[1], relax, first)[0][-1].min()


def _fours_through_cells() -> np.ndarray:
    """[6, 7] how many lines of four pass through each cell."""
    counts = np.zeros((6, 7), int)
    for row, column in np.ndindex(6, 7):
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            if row + 3 * down < 6 and 0 <= column + 3 * right < 7:
                counts[row + down * np.arange(4), column + right * np.arange(4)] += 1
    return counts
