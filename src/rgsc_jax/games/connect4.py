"""Pgx's Connect Four. An action is a column."""

import functools

import numpy as np
import pgx
from jax import Array

from rgsc_jax.games.connect4_solver import Connect4Solver
from rgsc_jax.games.game import Game, Solver
from rgsc_jax.games.notation import Notation


class Connect4(Game):
    cell_actions = False
    drops = True
    notation = Notation(style="connect4", colours=("Red", "Yellow"))

    def __init__(self) -> None:
        grid = np.arange(6 * 7).reshape(6, 7)
        mirror = np.stack([grid.ravel(), grid[:, ::-1].ravel()])
        super().__init__("connect4", pgx.make("connect_four"), grid.size, mirror)

    def heuristic(self, stones: Array) -> Array:
        """Each disc counts the lines of four that pass through it."""
        return (stones * _fours_through_cells()).sum()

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


def _fours_through_cells() -> np.ndarray:
    """[6, 7] how many lines of four pass through each cell."""
    counts = np.zeros((6, 7), int)
    for row, column in np.ndindex(6, 7):
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            if row + 3 * down < 6 and 0 <= column + 3 * right < 7:
                counts[row + down * np.arange(4), column + right * np.arange(4)] += 1
    return counts
