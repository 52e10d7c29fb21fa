"""A game's board: its grid, symmetries, stones and set-up positions. All of it is optional."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.env import BoardEnv, State


class Board(abc.ABC):
    """On a grid, observation planes 0 and 1 hold the stones of the mover and of the opponent."""

    cell_actions = True
    """Whether the first H·W actions are the cells, row by row from the top."""
    extra_action: str | None = None
    """The name of the action that follows the cells, if there is one."""
    drops = False
    """Whether an action is a column, down which a stone falls."""

    name: str
    env: Any
    shapes: State  # of one state's arrays
    num_actions: int
    has_grid: bool
    has_chance: bool | None
    solo: bool
    max_reward: float
    board_shape: tuple[int, int]
    cells: int
    cell_symmetries: np.ndarray  # [S, H·W]

    @abc.abstractmethod
    def colour(self, state: State) -> Array: ...

    def stones(self, state: State) -> Array:
        """[H, W] 1 for Black, −1 for White, 0 for empty."""
        planes = state.observation.astype(jnp.int32)
        if not self.has_grid or planes.shape[-1] < 2:
            return jnp.zeros(self.board_shape, jnp.int32)
        return (planes[..., 0] - planes[..., 1]) * (1 - 2 * self.colour(state))

    def set_up(self, stones: Array, colour: Array) -> State:
        """The state with [H, W] `stones` and that colour to move. Check that it has them."""
        if not isinstance(self.env, BoardEnv) or not self.moves_are_points:
            raise UsageError(f"{self.name} cannot begin from a set-up position.")
        return self.env.set_up(stones, colour)

    def with_komi(self, state: State, komi: float) -> State:
        """The same position, to be scored with another komi."""
        return state

    def handicap_cells(self, count: int) -> list[int]:
        """Where Black's stones stand when it is given that many."""
        raise UsageError(f"{self.name} has no handicap stones. Give a position with --start.")

    def at_landing_cells(self, observation: Array, values: Array) -> Array:
        """[B, W] of [B, H, W] values, those where a stone would land. 0 for a full column."""
        rows = self._landing_row(observation[..., :2].sum(axis=(1, 3), dtype=int))
        return (values * (np.arange(self.board_shape[0])[:, None] == rows[:, None])).sum(axis=1)

    @property
    def moves_are_points(self) -> bool:
        """Whether its moves can be drawn on the board and written as SGF."""
        return (self.cell_actions or self.drops) and not self.has_chance

    def cell_of(self, line: Sequence[int], action: int, placed: Sequence[int] = ()) -> int | None:
        """Where the move after `line` puts its stone. None for a pass or a swap.

        `placed` are the [H·W] stones of the set-up that the line began from.
        """
        if self.drops:
            columns = self.board_shape[1]
            below = line.count(action) + sum(map(abs, placed[action::columns]))
            return self._landing_row(below) * columns + action
        return action if action < self.cells else None

    def action_at(self, cell: int) -> int:
        """The move that a person means by pointing at a cell."""
        return cell % self.board_shape[1] if self.drops else cell

    def _landing_row(self, stones_in_column: Any) -> Any:
        return self.board_shape[0] - 1 - stones_in_column

    @functools.cached_property
    def action_symmetries(self) -> np.ndarray:
        """[S, A] the action that each action is taken from, under each symmetry."""
        actions = np.tile(np.arange(self.num_actions), (len(self.cell_symmetries), 1))
        if self.cell_actions:
            actions[:, : self.cells] = self.cell_symmetries
        elif len(actions) > 1:
            raise UsageError(f"{self.name}'s actions are not cells. Define its action_symmetries.")
        return actions


def square_symmetries(size: int) -> np.ndarray:
    """[8, size²] the rotations and reflections of a square, the identity first."""
    grid = np.arange(size**2).reshape(size, size)
    return np.stack([np.rot90(side, k).ravel() for side in (grid, grid.T) for k in range(4)])
