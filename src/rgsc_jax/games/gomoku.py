"""Free-style Gomoku at any size: five or more in a row win, and a full board is a draw."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import BoardEnv, Turn
from rgsc_jax.games.game import Game
from rgsc_jax.games.notation import Notation

_DIRECTIONS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
_WINDOWS = np.arange(5)[:, None] + np.arange(5)  # the fives through the middle of nine cells


class GomokuRules:
    """The board is [size, size] int8: 1 for Black, −1 for White."""

    def __init__(self, size: int) -> None:
        self.size = size

    def start(self) -> Turn:
        board = jnp.zeros((self.size, self.size), jnp.int8)
        return Turn(board, board.ravel() == 0, jnp.bool_(False), jnp.int8(0))

    def play(self, board: Array, ply: Array, action: Array) -> Turn:
        sign = (1 - 2 * (ply % 2)).astype(jnp.int8)
        row, column = jnp.divmod(action, self.size)
        board = board.at[row, column].set(sign)
        steps = _DIRECTIONS[:, :, None] * np.arange(-4, 5) + 4
        lines = jnp.pad(board == sign, 4)[row + steps[:, 0], column + steps[:, 1]]
        won, empty = lines[:, _WINDOWS].all(axis=-1).any(), board.ravel() == 0
        return Turn(board, empty, won | ~empty.any(), won * sign)

    def observe(self, board: Array, ply: Array, colour: Array) -> Array:
        own = board * (1 - 2 * colour)
        # The third plane tells the edge, which a convolution pads with zeros, from empty cells.
        return jnp.stack([own > 0, own < 0, jnp.ones_like(own, bool)], axis=-1)


class Gomoku(Game):
    position_planes = 2
    notation = Notation(style="lines", sgf_game="4")
    plane_names = (*Game.plane_names, "all ones")
    rows_count_upwards = True

    def __init__(self, size: int) -> None:
        name = f"gomoku{size}"
        super().__init__(name, BoardEnv(name, GomokuRules(size)), size**2, square_symmetries(size))
