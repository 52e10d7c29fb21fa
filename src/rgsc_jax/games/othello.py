"""Othello at any even size.

Each row of the board is held as the bits of one integer, so that finding the flanked discs in
all eight directions is a few shifts.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import BoardEnv, Turn
from rgsc_jax.games.facts import board_facts
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.notation import Notation

# Four directions as steps of (row, column). The other four are these on the board turned by half.
_DOWN = np.array([0, 1, 1, 1])[:, None]
_RIGHT = np.array([1, 1, 0, -1])[:, None]
_CORNER = 10  # the worth of a corner to alpha-beta, in legal moves


class OthelloRules:
    """The board is [size, size] int8: 1 for Black, −1 for White. It ends when neither can move."""

    def __init__(self, size: int) -> None:
        self.size = size
        columns = np.arange(size, dtype=np.uint32)
        self._bits = np.stack([1 << columns, 1 << columns[::-1]])[:, None]  # [2, 1, size]

    def start(self) -> Turn:
        board = np.zeros((self.size, self.size), np.int8)
        centre = slice(self.size // 2 - 1, self.size // 2 + 1)
        board[centre, centre] = [[-1, 1], [1, -1]]
        return self._turn(jnp.asarray(board), jnp.int8(1))

    def play(self, board: Array, ply: Array, action: Array) -> Turn:
        sign = (1 - 2 * (ply % 2)).astype(jnp.int8)
        placed = (jnp.arange(board.size) == action).reshape(board.shape)
        runs = self._runs(self._rows(placed), self._rows(board == -sign))
        closed = (_shift(runs, 1) & self._rows(board == sign)).any(axis=-1, keepdims=True)
        flipped = self._cells(jnp.where(closed, runs, 0))
        return self._turn(jnp.where(placed | flipped, sign, board), -sign)

    def set_up(self, stones: Array, ply: Array) -> Turn:
        return self._turn(stones.astype(jnp.int8), (1 - 2 * (ply % 2)).astype(jnp.int8))

    def observe(self, board: Array, ply: Array, colour: Array) -> Array:
        own = board * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0], axis=-1)

    def mobility(self, board: Array) -> Array:
        """[2, size, size] bool: where the side of the positive discs may play, and the other."""
        sides = jax.vmap(self._rows)(jnp.stack([board > 0, board < 0]))
        return jax.vmap(self._cells)(_shift(self._runs(sides, sides[::-1]), 1)) & (board == 0)

    def flips(self, board: Array) -> Array:
        """[size, size] how many discs the side of the positive ones would flip at each cell."""
        ends, other = _shift(self._rows(board > 0), 1), self._rows(board < 0)
        digits = [jnp.zeros_like(ends)] * (self.size - 2).bit_length()  # of the runs' lengths
        for length in range(1, self.size - 1):
            ends = _shift(ends & other, 1)
            digits = [x | ends if length >> place & 1 else x for place, x in enumerate(digits)]
        total = jnp.zeros_like(board)
        for place, (upright, turned) in enumerate(digits):
            for rows, bits in (upright, self._bits[0]), (turned[:, ::-1], self._bits[1]):
                total += (rows[..., None] & bits > 0).sum(axis=0, dtype=jnp.int8) * 2**place
        return total * (board == 0)

    def _turn(self, board: Array, sign: Array) -> Turn:
        moves = self.mobility(board * sign)
        ended = ~moves.any()
        reward = jnp.sign(board.sum(dtype=jnp.int32)) * ended
        return Turn(board, jnp.append(moves[0], ~moves[0].any()), ended, reward)

    def _runs(self, seeds: Array, through: Array) -> Array:
        """[2, 4, size] in each direction, the unbroken runs of `through` that start by a seed."""
        runs, distance = _shift(seeds, 1) & through, 1
        while distance < self.size - 2:  # each round doubles the length reached
            runs |= _shift(runs, distance) & through
            through &= _shift(through, distance)
            distance *= 2
        return runs

    def _rows(self, cells: Array) -> Array:
        """[2, 1, size] the rows of the board, and of the board turned by half."""
        rows = jnp.sum(cells * self._bits, axis=-1, dtype=jnp.uint32)
        return jnp.stack([rows[0], rows[1, ::-1]])[:, None]

    def _cells(self, rows: Array) -> Array:
        """[size, size] the cells set in any direction of [2, 4, size] rows."""
        upright, turned = jnp.bitwise_or.reduce(rows, axis=1)
        return (upright[:, None] & self._bits[0]) | (turned[::-1, None] & self._bits[1]) > 0


def _shift(rows: Array, distance: int) -> Array:
    """[..., 4, size] rows moved by `distance` cells in each of the four directions."""
    padding = [(0, 0, 0)] * (rows.ndim - 1) + [(distance, -distance, 0)]
    rows = jnp.where(_DOWN, jax.lax.pad(rows, np.uint32(0), padding), rows)
    return rows << np.uint32(distance * (_RIGHT > 0)) >> np.uint32(distance * (_RIGHT < 0))


class Othello(Game):
    extra_action = "pass"
    forced_passes = True
    notation = Notation(style="othello", sgf_game="2", sgf_size=8, gtp=True)

    def __init__(self, size: int) -> None:
        self.rules = OthelloRules(size)
        name, max_plies = f"othello{size}", board_facts("othello", size).max_plies
        super().__init__(name, BoardEnv(name, self.rules), max_plies, square_symmetries(size))

    def features(self, observation: Array) -> Array:
        """Discs, empty cells, and where each side may play."""
        empty = ~observation.any(axis=-1, keepdims=True)
        return jnp.concatenate([observation, empty, self._flips(observation) > 0], axis=-1)

    def tactics(self, observation: Array, planes: Array) -> tuple[Array, Array]:
        """What each side's moves flip, also as a share of all that there is, and the parity.

        Self-play keeps few discs, so an opponent who flips many may take them all.
        """
        flips = self._flips(observation).astype(jnp.float32)
        others = observation.astype(jnp.float32).sum(axis=(1, 2), keepdims=True)[..., ::-1]
        odd = others.sum(axis=-1, keepdims=True).astype(jnp.int32) & 1 > 0
        odd &= ~observation.any(axis=-1, keepdims=True)
        planes = jnp.concatenate([planes, flips / 4, odd, flips / jnp.maximum(others, 1)], axis=-1)
        return planes, flips[..., 0] >= jnp.maximum(others[..., 0], 1)

    def greed(self, state: State) -> Array:
        """It mostly takes as many discs as it can."""
        discs = state.observation[..., 0].astype(jnp.int8) - state.observation[..., 1]
        return jnp.append(2.0 * self.rules.flips(discs).ravel(), 0)

    def _flips(self, observation: Array) -> Array:
        """[B, H, W, 2] by each side. The compiler finds them once for features and tactics."""
        discs = observation[..., 0].astype(jnp.int8) - observation[..., 1]
        sides = jnp.stack([discs, -discs], axis=1)
        return jnp.moveaxis(jax.vmap(jax.vmap(self.rules.flips))(sides), 1, -1)

    def owners(self, state: State) -> Array:
        return state.board

    def margin(self, state: State) -> Array:
        return self.points_as_margin(state.board.sum(dtype=jnp.float32))

    def heuristic(self, stones: Array) -> Array:
        """Corners and legal moves."""
        black_moves, white_moves = self.rules.mobility(stones).sum(axis=(1, 2))
        last = len(stones) - 1
        return _CORNER * stones[::last, ::last].sum() + black_moves - white_moves

    def final_lead(self, stones: np.ndarray, komi: float | None = None) -> float:
        return float(stones.sum())

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        if action == self.cells:
            return "there is a disc to flip"
        return super().why_illegal(stones, action) if stones.flat[action] else "it flips no disc"
