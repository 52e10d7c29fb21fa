"""Othello at any even size.

Each row, column and diagonal is held as the bits of one integer, so that finding the
flanked discs in all eight directions is a few shifts, with no loop over directions.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.env import BoardEnv, Turn
from rgsc_jax.games.game import Game, square_symmetries

_SHIFTS: tuple[Callable[[Array], Array], ...] = (lambda x: x << 1, lambda x: x >> 1)


class OthelloRules:
    """The board is [size²] int8: 1 for Black, −1 for White. The game ends when neither can move."""

    def __init__(self, size: int) -> None:
        self.size = size
        row, column = np.divmod(np.arange(size**2), size)
        # [4, size²] the four lines through each cell, and the cell's bit in each.
        self._line = np.stack(
            [row, size + column, 2 * size + row + column, 5 * size - 2 + row - column]
        )
        self._bit = np.stack([column, row, row, row]).astype(np.uint32)
        # [size, lines] the cell at each bit of each line, and that bit's value; 0 off the board.
        self._cell = np.zeros((size, 6 * size - 2), np.int32)
        self._cell[self._bit, self._line] = np.arange(size**2)
        self._weight = np.zeros_like(self._cell, np.uint32)
        self._weight[self._bit, self._line] = 1 << self._bit

    def start(self) -> Turn:
        board = np.zeros((self.size, self.size), np.int8)
        centre = slice(self.size // 2 - 1, self.size // 2 + 1)
        board[centre, centre] = [[-1, 1], [1, -1]]
        return self._turn(jnp.asarray(board.ravel()), jnp.int8(1))

    def play(self, board: Array, ply: Array, action: Array) -> Turn:
        sign = (1 - 2 * (ply % 2)).astype(jnp.int8)
        placed = jnp.arange(board.size) == action
        own, other, move = (self._lines(x) for x in (board == sign, board == -sign, placed))
        flipped = jnp.zeros_like(own)
        for shift in _SHIFTS:
            run = self._run(move, other, shift)
            flipped |= jnp.where(shift(run) & own, run, 0)
        return self._turn(jnp.where(placed | self._cells(flipped), sign, board), -sign)

    def observe(self, board: Array, ply: Array, colour: Array) -> Array:
        own = board.reshape(self.size, self.size) * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0], axis=-1)

    def placements(self, own: Array, other: Array) -> Array:
        """[size²] bool: where the owner of the discs `own` may play."""
        seeds, through = self._lines(own), self._lines(other)
        forward, backward = (shift(self._run(seeds, through, shift)) for shift in _SHIFTS)
        return self._cells(forward | backward) & ~own & ~other

    def _turn(self, board: Array, sign: Array) -> Turn:
        own, other = board == sign, board == -sign
        placements = self.placements(own, other)
        must_pass = ~placements.any()
        ended = must_pass & ~self.placements(other, own).any()
        reward = jnp.sign(board.sum(dtype=jnp.int32)) * ended
        return Turn(board, jnp.append(placements, must_pass), ended, reward)

    def _run(self, seeds: Array, through: Array, shift: Callable[[Array], Array]) -> Array:
        """The unbroken runs of `through` that begin next to a seed."""
        run = shift(seeds) & through
        for _ in range(self.size - 3):
            run |= shift(run) & through
        return run

    def _lines(self, cells: Array) -> Array:
        return jnp.sum(cells[self._cell] * self._weight, axis=0, dtype=jnp.uint32)

    def _cells(self, lines: Array) -> Array:
        return ((lines[self._line] >> self._bit) & 1).any(axis=0)


class Othello(Game):
    extra_action = "pass"

    def __init__(self, size: int) -> None:
        self.rules = OthelloRules(size)
        name = f"othello{size}"
        # Every disc but the first may come after a pass.
        max_plies = 2 * (size**2 - 4) - 1
        super().__init__(name, BoardEnv(name, self.rules), max_plies, square_symmetries(size))
