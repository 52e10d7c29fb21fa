"""A position stored as the moves that lead to it.

That is a twentieth of a Go state's size, keeps the superko history and the move count by
construction, and leaves checkpoints independent of how an environment lays out its state.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Opening(NamedTuple):
    """A position, as the moves that lead to it from the initial position.

    Args:
        moves: [T] int16 actions, where T is the game's `max_plies`.
        length: How many of them have been played.

    Example:
        after_one_move = Opening.initial(max_plies=9).then(jnp.int32(4))
    """

    moves: Array  # [T] int16; those past `length` mean nothing
    length: Array  # [] int32

    @classmethod
    def initial(cls, max_plies: int) -> "Opening":
        return cls(jnp.zeros(max_plies, jnp.int16), jnp.int32(0))

    def then(self, action: Array) -> "Opening":
        moves = self.moves.at[self.length].set(action.astype(self.moves.dtype), mode="drop")
        return Opening(moves, self.length + 1)

    @classmethod
    def stack(cls, lines: Sequence[Sequence[int]], max_plies: int) -> "Opening":
        """[B] openings from lists of actions."""
        moves = np.zeros((len(lines), max_plies), np.int16)
        for row, line in zip(moves, lines, strict=True):
            row[: len(line)] = line
        return cls(jnp.asarray(moves), jnp.asarray(np.array([len(x) for x in lines], np.int32)))


Start = Any  # An `Opening`, or in a game with chance a `Saved`. Both have a `length`.
