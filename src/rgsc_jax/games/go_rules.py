"""Go's rules and observation, equal to Pgx's move for move, at a cost linear in the cells.

Scoring is by area, suicide is illegal, and a repeat of an earlier board loses at once.
"""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.env import Turn, placed
from rgsc_jax.games.flood import flood, neighbour

STEPS = ((0, -1), (0, 1), (-1, 0), (1, 0))
_HISTORY = 8
_NONE = -1


class GoBoard(NamedTuple):
    chains: Array  # [size²] int16 labels: positive for Black, negative for White
    last_liberty: Array  # [size²] int16: that of a stone in atari, or −1
    history: Array  # [2, size²] uint8, Black's and White's: bit k is the stone of k plies ago
    hashes: Array  # [2, T] uint32: of the board after each ply
    passed: Array  # [] bool
    komi: Array  # [] here and not in the rules, so that a record's own needs no new program
    area: Array  # [size, size] int8 once the game has ended: 1 for Black's cells, −1 for White's


class GoRules:
    def __init__(self, size: int, komi: float, max_plies: int) -> None:
        self.size, self.komi, self.max_plies = size, komi, max_plies
        self._cells = np.arange(size**2, dtype=np.int16)
        self._words = np.random.RandomState(0).randint(2**32, size=(2, 2, size**2), dtype=np.uint32)

    def start(self) -> Turn:
        cells = self.size**2
        board = GoBoard(
            chains=jnp.zeros(cells, jnp.int16),
            last_liberty=jnp.full(cells, _NONE, jnp.int16),
            history=jnp.zeros((2, cells), jnp.uint8),
            hashes=jnp.zeros((2, self.max_plies), jnp.uint32),
            passed=jnp.bool_(False),
            komi=jnp.float32(self.komi),
            area=jnp.zeros((self.size, self.size), jnp.int8),
        )
        return Turn(board, jnp.ones(cells + 1, bool), jnp.bool_(False), jnp.float32(0))

    def play(self, board: GoBoard, ply: Array, action: Array) -> Turn:
        sign, passed = (1 - 2 * (ply % 2)).astype(jnp.int16), action == self.size**2
        chains, ko = self._place(board, sign, action)
        last_liberty = self._last_liberties(chains)
        legal = self._playable(-sign * chains, last_liberty) & ~ko

        stones = jnp.sign(chains)
        key = self._hash(stones)
        repeats = ~passed & ((board.hashes[0] == key[0]) & (board.hashes[1] == key[1])).any()
        ended = repeats | (passed & board.passed) | (ply + 1 >= self.max_plies)

        area = self._area(stones, ended)
        winner = jnp.where(repeats, -sign, jnp.sign(area.sum(dtype=jnp.int32) - board.komi))
        history = board.history << 1 | jnp.stack([stones > 0, stones < 0])
        hashes = jnp.where(jnp.arange(self.max_plies) == ply, key[:, None], board.hashes)
        after = GoBoard(chains, last_liberty, history, hashes, passed, board.komi, area)
        return Turn(after, jnp.append(legal, True), ended, jnp.where(ended, winner, 0))

    def repeats(self, board: GoBoard, colour: Array) -> Array:
        """[size²] the empty cells where that colour's stone would bring back an earlier board."""
        own, other = jnp.where(colour == 0, self._words[::-1], self._words)
        theirs = board.chains * (1 - 2 * colour) < 0
        captures = theirs & (board.last_liberty == self._cells[:, None])
        lost = jnp.where(captures, other[:, None], 0).sum(axis=2, dtype=jnp.uint32)
        keys = self._hash(jnp.sign(board.chains))[:, None] + own - lost
        return (keys[..., None] == board.hashes[:, None]).all(axis=0).any(axis=1)

    def set_up(self, stones: Array, ply: Array) -> Turn:
        board = placed(self, stones, ply).board
        legal = self._playable((1 - 2 * (ply % 2)) * board.chains, board.last_liberty)
        # The boards on the way here were never played, so superko must not know them.
        hashes = jnp.zeros_like(board.hashes).at[:, 0].set(self._hash(stones.ravel()))
        board = board._replace(hashes=hashes)
        return Turn(board, jnp.append(legal, True), jnp.bool_(False), jnp.float32(0))

    def observe(self, board: GoBoard, ply: Array, colour: Array) -> Array:
        """The mover's stones and the opponent's, now and at 7 earlier plies; then the colour."""
        own, other = jnp.where(colour == 0, board.history, board.history[::-1])[..., None]
        plane = np.arange(2 * _HISTORY + 1, dtype=np.uint8)
        stones = jnp.where(plane % 2 == 0, own, other) >> plane // 2 & 1 > 0
        planes = jnp.where(plane < 2 * _HISTORY, stones, colour == 1)
        return planes.reshape(self.size, self.size, -1)

    def _hash(self, stones: Array) -> Array:
        terms = jnp.where(stones < 0, self._words[0], self._words[1]) * (stones != 0)
        return terms.sum(axis=1, dtype=jnp.uint32)

    def _place(self, board: GoBoard, sign: Array, action: Array) -> tuple[Array, Array]:
        """The chains after a move, and [size²] the point that ko then forbids, if any."""
        size, chains, (down, right) = self.size, board.chains, np.array(STEPS).T
        rows, columns = action // size + down, action % size + right
        inside = (rows >= 0) & (rows < size) & (columns >= 0) & (columns < size)
        inside &= action < size**2
        near = jnp.where(inside, chains[rows * size + columns], 0)
        friends = jnp.where(near * sign > 0, near, size**2 + 1)
        of_friends = (chains == x for x in friends)
        joined = functools.reduce(operator.or_, of_friends, self._cells == action)
        captured = (chains * sign < 0) & (board.last_liberty == action)
        ko = (captured.sum() == 1) & (~inside | (near * sign < 0)).all()
        chains = jnp.where(joined, (action + 1) * sign, jnp.where(captured, 0, chains))
        return chains.astype(jnp.int16), captured & ko

    def _last_liberties(self, chains: Array) -> Array:
        """A chain is in atari if the highest and the lowest of its liberties are one cell."""
        top, labels = self.size**2 - 1, jnp.abs(chains)

        def highest(numbers: np.ndarray) -> Array:
            free_cells = jnp.where(chains == 0, numbers, _NONE)
            beside = functools.reduce(jnp.maximum, self._around(free_cells, _NONE))
            by_label = jnp.full(top + 2, _NONE, jnp.int16)
            return by_label.at[labels].max(beside, mode="promise_in_bounds")

        high, low = highest(self._cells), top - highest(top - self._cells)
        last = jnp.where(high == low, high, _NONE).at[labels].get(mode="promise_in_bounds")
        return jnp.where(chains == 0, _NONE, last)

    def _playable(self, own: Array, last_liberty: Array) -> Array:
        """Empty cells beside an empty one, a stone to capture, or a friend with another liberty."""
        in_atari = last_liberty != _NONE
        helps = jnp.where(own < 0, in_atari, ~in_atari)
        return (own == 0) & functools.reduce(operator.or_, self._around(helps, False))

    def _around(self, cells: Array, outside: int) -> list[Array]:
        grid = cells.reshape(self.size, self.size)
        return [neighbour(grid, step, outside).ravel() for step in STEPS]

    def _area(self, stones: Array, ended: Array) -> Array:
        """Stones, and the empty regions that reach one colour alone. Only an end pays for it."""
        grid = stones.reshape(self.size, self.size)
        colours = jnp.where(grid < 0, 2, grid).astype(jnp.int8)
        reached = flood(colours, dict.fromkeys(STEPS, 3 * (colours == 0).astype(jnp.int8)), ended)
        return jnp.where(ended, (reached & 1) - (reached >> 1), 0)
