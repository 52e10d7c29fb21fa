"""Connect Four, equal to Pgx's move for move. An action is a column."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.games.env import BoardEnv, Turn
from rgsc_jax.games.game import Game, Solver
from rgsc_jax.games.notation import Notation

_FOURS = np.array([
    (row + down * np.arange(4)) * 7 + column + right * np.arange(4)
    for row, column in np.ndindex(6, 7)
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1))
    if row + 3 * down < 6 and 0 <= column + 3 * right < 7
])  # fmt: skip
"""[69, 4] the cells of each line of four."""


class Connect4Solver:
    """BitBully, an extra since it is under the AGPL. The sooner the win, the higher its score."""

    def __init__(self) -> None:
        try:
            import bitbully
        except ImportError:
            raise UsageError("solving Connect Four needs: pip install bitbully") from None
        self._solver, self._board = bitbully.BitBully(), bitbully.Board

    def __call__(self, line: Sequence[int]) -> dict[int, int]:
        return dict(self._solver.score_all_moves(self._board(list(line) or None)))


class Connect4Rules:
    """The board is [6, 7] int8: 1 for Black, −1 for White. Pgx's own cannot be set up."""

    def start(self) -> Turn:
        return self._turn(jnp.zeros((6, 7), jnp.int8))

    def play(self, board: Array, ply: Array, action: Array) -> Turn:
        row = (board[:, action] == 0).sum() - 1
        return self._turn(board.at[row, action].set((1 - 2 * (ply % 2)).astype(jnp.int8)))

    def set_up(self, stones: Array, ply: Array) -> Turn:
        supported = jnp.cumprod(stones[::-1] != 0, axis=0)[::-1]
        return self._turn((stones * supported).astype(jnp.int8))

    def observe(self, board: Array, ply: Array, colour: Array) -> Array:
        own = board * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0], axis=-1)

    def _turn(self, board: Array) -> Turn:
        totals, legal = board.ravel()[_FOURS].sum(axis=1), board[0] == 0
        black, white = (totals == 4).any(), (totals == -4).any()
        return Turn(board, legal, black | white | ~legal.any(), black.astype(jnp.int8) - white)


class Connect4(Game):
    cell_actions = False
    drops = True
    notation = Notation(style="connect4", colours=("Red", "Yellow"))

    def __init__(self) -> None:
        grid = np.arange(6 * 7).reshape(6, 7)
        mirror = np.stack([grid.ravel(), grid[:, ::-1].ravel()])
        super().__init__("connect4", BoardEnv("connect4", Connect4Rules()), grid.size, mirror)

    def heuristic(self, stones: Array) -> Array:
        """Each disc counts the lines of four that pass through it."""
        return stones.ravel()[_FOURS].sum()

    def solver(self) -> Solver:
        return Connect4Solver()

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        return "the column is full"

    @functools.cached_property
    def action_symmetries(self) -> np.ndarray:
        return self.cell_symmetries[:, :7]

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        return tuple("1234567")
