"""Hex at any size. Black joins the top and bottom rows, White the left and right columns."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.env import BoardEnv, Turn
from rgsc_jax.games.facts import board_facts, board_name
from rgsc_jax.games.flood import flood, neighbour
from rgsc_jax.games.game import BLACK, WHITE, Game, Solver, State
from rgsc_jax.games.notation import Notation

MAX_SIZE = 4  # the empty 4×4 board takes under a second, and 5×5 over a minute
_AROUND = ((0, 1), (1, 0), (1, -1), (0, -1), (-1, 0), (-1, 1))
"""The steps to a cell's neighbours, in turn. Two in a row add up to a bridge."""
NEIGHBOURS = np.array(_AROUND)


class HexSolver:
    """A depth-first search. A proof of a win comes with its carrier: the empty cells that it needs.
    A defence outside the carrier of any one refutation fails in the same way, so it is not tried.
    Sets of cells are the bits of an integer, with a spare column so that shifts cannot wrap."""

    def __init__(self, size: int, swap: bool) -> None:
        self._size, self._swap = size, swap
        self._bits = [1 << (row * (size + 1) + column) for row, column in np.ndindex(size, size)]
        grid = np.array(self._bits).reshape(size, size)
        self._board = sum(self._bits)
        self._edges = [(int(x[0].sum()), int(x[-1].sum())) for x in (grid, grid.T)]
        offsets = np.indices((size, size)).reshape(2, -1) - (size - 1) / 2
        from_centre = offsets[0] ** 2 + offsets[1] ** 2 + offsets[0] * offsets[1]
        self._centre_first = [self._bits[cell] for cell in np.argsort(from_centre, kind="stable")]
        self._known: dict[tuple[int, int, int], tuple[bool, int]] = {}

    def __call__(self, line: Sequence[int]) -> dict[int, int]:
        if self._swap and not line:
            # Whichever side the first stone favours, the opponent can take that side.
            return dict.fromkeys(range(self._size**2), -1)
        stones, colour = self._stones(line), len(line) % 2
        own, other = stones[colour], stones[1 - colour]
        free = [cell for cell, bit in enumerate(self._bits) if not bit & (own | other)]
        wins = {x: not self._solve(other, own | self._bits[x], 1 - colour)[0] for x in free}
        if self._swap and len(line) == 1:
            wins[self._size**2] = not any(wins.values())
        return {action: 1 if won else -1 for action, won in wins.items()}

    def _stones(self, line: Sequence[int]) -> list[int]:
        stones = [0, 0]
        for ply, action in enumerate(line):
            if action == self._size**2:
                row, column = divmod(line[0], self._size)
                stones[BLACK], stones[WHITE] = 0, self._bits[column * self._size + row]
            else:
                stones[ply % 2] |= self._bits[action]
        return stones

    def _solve(self, own: int, other: int, colour: int) -> tuple[bool, int]:
        """Whether `colour`, to move with the stones `own`, wins; and the winner's carrier."""
        key = own, other, colour
        if key not in self._known:
            self._known[key] = self._search(own, other, colour)
        return self._known[key]

    def _search(self, own: int, other: int, colour: int) -> tuple[bool, int]:
        free = self._board & ~(own | other)
        threats = self._winning_cells(other, 1 - colour)
        if threats is None:
            return False, 0
        wins = (self._winning_cells(own, colour) or 0) & free
        if wins:
            return True, wins & -wins
        carrier = threats & free & -(threats & free)
        must_play = carrier or free
        for cell in self._centre_first:
            if cell & must_play:
                refuted, needs = self._solve(other, own | cell, 1 - colour)
                if not refuted:
                    return True, needs | cell
                must_play &= needs
                carrier |= needs
        return False, carrier

    def _winning_cells(self, stones: int, colour: int) -> int | None:
        """The cells where one more stone would join the edges; None if they are joined already."""
        first, last = self._edges[colour]
        reach = []
        for edge in (first, last):
            chain, touched = -1, edge
            while chain != (chain := touched & stones):
                touched = edge | self._around(chain)
            if edge == first and chain & last:
                return None
            reach.append(touched)
        return reach[0] & reach[1]

    def _around(self, cells: int) -> int:
        size = self._size
        pairs = cells | cells << 1
        return (pairs | cells >> 1 | pairs << size | pairs >> (size + 1)) & self._board


class HexRules:
    """The board is [size²] int16 chain labels: positive for Black, negative for White.

    As in Pgx, the swap replaces Black's stone by a White one on the transposed cell.
    """

    def __init__(self, size: int, swap: bool) -> None:
        self.size = size
        self.swap = swap

    def start(self) -> Turn:
        return self._turn(jnp.zeros(self.size**2, jnp.int16), jnp.int32(0), jnp.int32(0))

    def play(self, board: Array, ply: Array, action: Array) -> Turn:
        size, sign = self.size, 1 - 2 * (ply % 2)
        if self.swap:
            swapped, stone = action == size**2, jnp.argmax(board)
            action = jnp.where(swapped, stone % size * size + stone // size, action)
            board = jnp.where(swapped, 0, board)
        rows, columns = action // size + NEIGHBOURS[:, 0], action % size + NEIGHBOURS[:, 1]
        labels = board[rows * size + columns]
        inside = (rows >= 0) & (rows < size) & (columns >= 0) & (columns < size)
        joins = inside & (labels * sign > 0)
        joined = ((board == labels[:, None]) & joins[:, None]).any(0)
        chain = (jnp.arange(size**2) == action) | joined
        grid = chain.reshape(size, size)
        down, across = grid[0].any() & grid[-1].any(), grid[:, 0].any() & grid[:, -1].any()
        won = jnp.where(ply % 2 == BLACK, down, across)
        board = jnp.where(chain, (action + 1) * sign, board).astype(jnp.int16)
        return self._turn(board, ply + 1, won * sign)

    def observe(self, board: Array, ply: Array, colour: Array) -> Array:
        own = board.reshape(self.size, self.size) * (1 - 2 * colour)
        flags = [jnp.full(own.shape, flag) for flag in (colour != BLACK, self.swap & (ply == 1))]
        return jnp.stack([own > 0, own < 0, *flags], axis=-1)

    def _turn(self, board: Array, ply: Array, black_reward: Array) -> Turn:
        legal = jnp.append(board == 0, ply == 1) if self.swap else board == 0
        return Turn(board, legal, black_reward != 0, black_reward)


class Hex(Game):
    position_planes = 2
    sparring_partner = "alphabeta:1"  # its heuristic is dear
    notation = Notation(style="hex", sgf_game="11", sgf_size=11, sgf_names_moves=True, gtp=True)
    plane_names = (*Game.plane_names, "all ones if White is to move", "all ones if it may swap")

    def __init__(self, size: int, swap: bool) -> None:
        name, known = board_name("hex", size, not swap), board_facts("hex", size, not swap)
        self.extra_action = "swap" if swap else None
        cells = np.arange(size**2)
        half_turn = np.stack([cells, cells[::-1]])
        env = BoardEnv(name, HexRules(size, swap))
        super().__init__(name, env, known.max_plies, half_turn)

    def orient(self, observation: Array, planes: Array) -> Array:
        # White's board is transposed, so that a network always joins the top to the bottom.
        white_to_move = observation[:, :1, :1, 2:3]
        return jnp.where(white_to_move, planes.swapaxes(1, 2), planes)

    def features(self, observation: Array) -> Array:
        """The observation, empty cells, and each side's stones that reach each of its edges."""
        own, other = observation[..., 0], observation[..., 1]
        edges = _edges_reached(own.astype(jnp.int8) - other)
        reach = [side & (edges >> bit & 1 > 0) for side in (own, other) for bit in range(4)]
        return jnp.concatenate([observation, jnp.stack([~(own | other), *reach], -1)], axis=-1)

    def owners(self, state: State) -> Array:
        """The winning chain."""
        grid = state.board.reshape(self.board_shape)

        def spanning(first: Array, last: Array) -> Array:
            return jnp.where((first[:, None] == last).any(axis=1), first, 0)

        black, white = spanning(grid[0], grid[-1]).max(), spanning(grid[:, 0], grid[:, -1]).min()
        return jnp.sign(grid) * (grid == jnp.where(black > 0, black, white))

    def margin(self, state: State) -> Array:
        """The share of the board that was not needed."""
        return (state.board == 0).mean()

    def heuristic(self, stones: Array) -> Array:
        """The stones that White still needs to connect, less those that Black needs."""
        return _stones_to_connect(-stones.T) - _stones_to_connect(stones)

    def solver(self) -> Solver:
        size = self.board_shape[0]
        swap = self.extra_action == "swap"
        return HexSolver(size, swap) if size <= MAX_SIZE else super().solver()


def _edges_reached(stones: Array) -> Array:
    """[B, H, W] bits 0 and 1: a stone's chain touches its side's first edge, and its last.

    Bits 2 and 3: it does so with bridges. The positive side's edges are the top and the bottom.
    """
    grid, size = jnp.moveaxis(stones, 0, -1), stones.shape[1]
    rows, columns = np.indices((size, size, 1))[:2]
    line = jnp.where(grid > 0, rows, columns)
    marks = (line == 0) * jnp.uint8(0b0101) | (line == size - 1) * jnp.uint8(0b1010)
    links = {}
    for step, turned in zip(_AROUND, _AROUND[1:] + _AROUND[:1], strict=True):
        far = step[0] + turned[0], step[1] + turned[1]
        free = neighbour(grid == 0, step) & neighbour(grid == 0, turned)
        links[step] = (neighbour(grid, step) * grid > 0) * jnp.uint8(0b1111)
        links[far] = (free & (neighbour(grid, far) * grid > 0)) * jnp.uint8(0b1100)
        beyond = line + jnp.where(grid > 0, *far)
        marks |= (free & (beyond < 0)) * jnp.uint8(0b0100)
        marks |= (free & (beyond >= size)) * jnp.uint8(0b1000)
    return jnp.moveaxis(flood(marks, links), -1, 0)


def _stones_to_connect(stones: Array) -> Array:
    """The fewest stones that the positive side must add to join the top row to the bottom."""
    size, blocked = len(stones), stones.size
    cost = jnp.where(stones < 0, blocked, 1 - stones)

    def relax(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        old = carry[0]
        padded = jnp.pad(old, 1, constant_values=blocked).at[0].set(0)
        nearest = jnp.stack([padded[1 + r :, 1 + c :][:size, :size] for r, c in NEIGHBOURS]).min(0)
        new = jnp.minimum(old, nearest + cost)
        return new, (new < old).any()

    first = jnp.full_like(cost, blocked), jnp.bool_(True)
    return jax.lax.while_loop(lambda carry: carry[1], relax, first)[0][-1].min()
