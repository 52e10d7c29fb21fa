"""What a game may offer besides its rules: a board of stones, and what speeds up learning."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.games.env import BoardEnv, State


class Board(abc.ABC):
    """On a grid, observation planes 0 and 1 hold the stones of the mover and of the opponent."""

    cell_actions = True  # whether the first H·W actions are the cells, row by row from the top
    extra_action: str | None = None
    """The name of the action that follows the cells, if there is one."""
    drops = False  # whether an action is a column, down which a stone falls
    action_cells: np.ndarray | None = None
    """[A, 3] the row, column and plane at which the network reads each action's logit."""
    action_ends: np.ndarray | None = None
    """[A, 2] with those, the row and column of a second cell that each action concerns."""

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

    def cell_of(
        self, line: Sequence[int], action: int, placed: Sequence[int] = (), colour: int = 0
    ) -> int | None:
        """Where that colour's move after `line` puts its stone. None for a pass or a swap.

        `placed` are the [H·W] stones of the set-up that the line began from.
        """
        if self.drops:
            columns = self.board_shape[1]
            below = line.count(action) + sum(map(abs, placed[action::columns]))
            return self._landing_row(below) * columns + action
        return action if action < self.cells and self.cell_actions else None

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


class Features(Board):
    plane_names: tuple[str, ...] = ("own stones", "the opponent's stones")
    """What the first planes hold, for an exported network's description."""
    stride = 1  # cells, each way, that make one cell of MuZero's latent state

    def orient(self, observation: Array, planes: Array) -> Array:
        """[B, H, W, C] planes, turned so that both colours face the same task. Its own inverse."""
        return planes

    def features(self, observation: Array) -> Array:
        """[B, H, W, F] what a network with `network.features` reads, from oriented observations."""
        # A plane of ones tells empty cells from the zeros with which a convolution pads the edge.
        return jnp.concatenate([observation, jnp.ones_like(observation[..., :1])], axis=-1)

    def tactics(self, observation: Array, planes: Array) -> tuple[Array, Array | None]:
        """With `network.tactics`: what is read in place of the `planes`, and [B, H, W] where a
        move is known to win at once. The network takes such a win without having to learn it."""
        return planes, None

    def first_guess(self, planes: Array) -> tuple[Array | float, Array | float]:
        """From the planes of `tactics`: what the [B] value's logit and [B, A] logits start from."""
        return 0.0, 0.0

    def greed(self, state: State) -> Array:
        """[A] the logits of a beginner's moves, for `selfplay.beginner_share`."""
        return jnp.zeros(state.legal_action_mask.shape)

    def owners(self, state: State) -> Array | None:
        """[H, W] in a state that has ended: 1 for the cells that count for Black, −1 for White."""
        return None

    def margin(self, state: State) -> Array:
        """How clearly a game that has ended was won, from 0 to 1."""
        return jnp.float32(1)

    def points_as_margin(self, lead: Array) -> Array:
        return jnp.tanh(4 * jnp.abs(lead) / self.cells)

    def outcomes(self, state: State, margin_share: float) -> Array:
        """[players] the rewards. Two players' lie in [−1, 1], and `margin_share` of them has to be
        earned by the margin."""
        rewards = state.rewards if self.max_reward == 1 else state.rewards / self.max_reward
        if not margin_share or self.solo:
            return rewards
        return rewards * (1 - margin_share + margin_share * self.margin(state))

    @property
    def has_bounded_value(self) -> bool:
        """Whether every return lies in [−1, 1]."""
        return not self.solo

    @property
    def has_margins(self) -> bool:
        return type(self).margin is not Features.margin and not self.solo

    def value_scale(self, margin_share: float) -> str:
        """In words, for a network that was trained with that share."""
        if not self.has_bounded_value:
            return "A value is the expected discounted return."
        worth = "1" if self.max_reward == 1 else f"its points over {self.max_reward:g}"
        if margin_share and self.has_margins:
            worth = f"{1 - margin_share:g} by the narrowest margin, and nearly 1 by a wide one"
        return f"A value runs from -1 to 1. A sure win is worth {worth}."

    @functools.cached_property
    def has_owners(self) -> bool:
        return not self.has_chance and jax.eval_shape(self.owners, self.shapes) is not None

    def heuristic(self, stones: Array) -> Array:
        """Black's advantage on an unfinished board of [H, W] `stones`, as alpha-beta judges it."""
        return stones.sum()
