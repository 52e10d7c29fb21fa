"""Go: its notation, the planes that a network is given, and its score."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import BoardEnv, State
from rgsc_jax.games.facts import KOMI, board_facts, board_name
from rgsc_jax.games.flood import flood, neighbour
from rgsc_jax.games.game import Game
from rgsc_jax.games.go_rules import STEPS, GoRules
from rgsc_jax.games.notation import MAX_MOVES, Notation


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
