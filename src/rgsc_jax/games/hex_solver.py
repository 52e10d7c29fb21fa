"""Small Hex boards, solved by depth-first search with must-play pruning.

A proof of a win comes with its carrier: the empty cells that it needs. A defence outside the
carrier of any one refutation fails in the same way, so it need not be tried.
"""

from collections.abc import Sequence

import numpy as np

from rgsc_jax.games.game import BLACK, WHITE

MAX_SIZE = 4
"""The empty 4×4 board takes under a second, and 5×5 over a minute."""


class HexSolver:
    """Sets of cells are the bits of an integer, with a spare column so that shifts cannot wrap."""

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
