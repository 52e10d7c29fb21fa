"""Go, whose rules and observation equal Pgx's move for move, at a cost linear in the cells.

Scoring is by area, suicide is illegal, and a repeat of an earlier board loses at once.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage

from rgsc_jax.base import UsageError
from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import BoardEnv, Turn, placed
from rgsc_jax.games.facts import KOMI, board_facts, board_name
from rgsc_jax.games.flood import flood, neighbour
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.notation import MAX_MOVES, Notation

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


class Go(Game):
    extra_action = "pass"
    superko = True
    position_planes = 2
    komi: float
    free_play = True
    sparring_partner = "alphabeta:1"  # its games are long, and its moves many
    notation = Notation(
        style="lines", sgf_game="1", sgf_size=19, sgf_rules="Chinese", gtp=True, gtp_capitals=True
    )
    plane_names = (
        *(f"{x} stones, {ago} plies ago" for ago in range(8) for x in ("own", "the opponent's")),
        "all ones if White is to move",
    )
    column_letters = "abcdefghjklmnopqrst"
    rows_count_upwards = True

    def __init__(self, size: int, komi: float = KOMI, max_plies: int | None = None) -> None:
        """The board is scored as it stands after `max_plies`: by default, twice its cells."""
        name, known = board_name("go", size, komi=komi), board_facts("go", size)
        self.komi, max_plies = komi, max_plies or known.max_plies
        self._rules = GoRules(size, komi, max_plies)
        super().__init__(name, BoardEnv(name, self._rules), max_plies, square_symmetries(size))

    def without_repeats(self, state: State) -> State:
        repeats = jnp.append(self._rules.repeats(state.board, self.colour(state)), False)
        return state.replace(legal_action_mask=state.legal_action_mask & ~repeats)

    def set_up(self, stones: Array, colour: Array) -> State:
        return super().set_up(stones * (_liberties(stones[None])[0] > 0), colour)

    def with_komi(self, state: State, komi: float) -> State:
        return state.replace(board=state.board._replace(komi=jnp.float32(komi)))

    def handicap_cells(self, count: int) -> list[int]:
        """GTP's fixed points. It has none below 7×7, where ours are on the second line."""
        size = self.board_shape[0]
        most = 9 if size > 7 and size % 2 else 4
        if count > most:
            raise UsageError(f"{self.name} has places for {most} handicap stones, not {count}.")
        near = 1 + (size > 6) + (size > 11)
        middle, far = size // 2, size - 1 - near
        points = [(far, near), (near, far), (near, near), (far, far)]
        points += [(middle, near), (middle, far), (far, middle), (near, middle)]
        if count > 4 and count % 2:
            points.insert(count - 1, (middle, middle))
        return [row * size + column for row, column in points[:count]]

    def features(self, observation: Array) -> Array:
        """Stones, those with 1, 2 and 3 liberties, the last two moves, a pass, and the colour."""
        own, other, own_1, other_1, own_2 = jnp.moveaxis(observation[..., :5], -1, 0)
        liberties = _liberties(own.astype(jnp.int8) - other)
        short = [side & (liberties == count) for side in (own, other) for count in (1, 2, 3)]
        latest = other & ~other_1
        passed = jnp.broadcast_to(~latest.any(axis=(1, 2), keepdims=True), own.shape)
        planes = own, other, ~(own | other), *short, latest, own_1 & ~own_2, passed
        return jnp.stack([*planes, observation[..., -1]], axis=-1)

    def owners(self, state: State) -> Array:
        return state.board.area

    def margin(self, state: State) -> Array:
        return self.points_as_margin(state.board.area.sum(dtype=jnp.float32) - state.board.komi)

    def position_bits(self, state: State) -> Array:
        # After a pass the same stones are another position: a second pass would end the game.
        unchanged = (state.observation[..., :2] == state.observation[..., 2:4]).all()
        return jnp.append(super().position_bits(state), unchanged)

    def final_lead(self, stones: np.ndarray, komi: float | None = None) -> float:
        return area_difference(stones) - (self.komi if komi is None else komi)

    def without_move_limit(self) -> "Go":
        return _unlimited(self.board_shape[0], self.komi)

    def suicide(self, stones: np.ndarray, cell: int, colour: int) -> np.ndarray | None:
        after = stones.copy()
        after.flat[cell] = 1 - 2 * colour
        labels, _ = ndimage.label(after == after.flat[cell])
        chain = labels == labels.flat[cell]
        smothered = after[ndimage.binary_dilation(chain)].all() and not stones.flat[cell]
        return after * ~chain if smothered and chain.sum() > 1 else None  # one stone may be a ko

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        taken = stones.flat[action]
        return super().why_illegal(stones, action) if taken else "it is suicide or retakes a ko"


@functools.cache
def _unlimited(size: int, komi: float) -> Go:
    return Go(size, komi, MAX_MOVES)


def _liberties(stones: Array) -> Array:
    """[B, H, W] those of each stone's chain. A set of cells is held as bits, 32 to a word."""
    grid, cells = jnp.moveaxis(stones, 0, -1)[:, :, None], np.arange(stones[0].size)
    words = np.arange(-(-cells.size // 32)) == cells[:, None] // 32
    bits = np.uint32(words << cells[:, None] % 32).reshape(*stones.shape[1:], -1, 1)
    empty = jnp.where(grid == 0, bits, 0)
    beside = functools.reduce(operator.or_, (neighbour(empty, step) for step in STEPS))
    links = {x: ((grid != 0) & (neighbour(grid, x) == grid)) * ~np.uint32(0) for x in STEPS}
    return jnp.moveaxis(jax.lax.population_count(flood(beside, links)).sum(axis=2), -1, 0)


def area_difference(stones: np.ndarray) -> int:
    """Black's area less White's: stones, and empty regions that touch only one colour."""
    regions, count = ndimage.label(stones == 0)
    total = stones.sum()
    for label in range(1, count + 1):
        neighbours = stones[ndimage.binary_dilation(regions == label)]
        total += (regions == label).sum() * (neighbours.max() + neighbours.min())
    return int(total)
