"""Pgx's Connect Four. An action is a column."""

import functools

import numpy as np
import pgx
from jax import Array

from rgsc_jax.games.game import Game


class Connect4(Game):
    cell_actions = False

    def __init__(self) -> None:
        grid = np.arange(6 * 7).reshape(6, 7)
        mirror = np.stack([grid.ravel(), grid[:, ::-1].ravel()])
        super().__init__("connect4", pgx.make("connect_four"), grid.size, mirror)

    def at_landing_cells(self, observation: Array, values: Array) -> Array:
        """[B, W] of [B, H, W] values, those where a disc would land. 0 for a full column."""
        empty = 6 - observation.sum(axis=(1, 3), dtype=int)
        return (values * (np.arange(6)[:, None] == empty[:, None] - 1)).sum(axis=1)

    @functools.cached_property
    def action_symmetries(self) -> np.ndarray:
        return self.cell_symmetries[:, :7]

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        return tuple("1234567")
