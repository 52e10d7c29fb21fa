"""Pgx's chess, with UCI's names for moves, FEN, and planes from which a small network learns.

Pgx shows the board from the mover's side, with Black's ranks mirrored. Its action is
73 × square + plane, where squares are counted up each file.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.games.env import State
from rgsc_jax.games.notation import Notation, python_chess
from rgsc_jax.games.pgx_games import PieceGame

_PAWN, _PIECES = 1, 12
_REPEATED, _PLIES, _CLOCK = 13, 113, 118  # planes of the observation
_LINES, _JUMPS = ((1, 0), (0, 1), (1, 1), (-1, 1)), ((1, -2), (2, -1), (1, 2), (2, 1))
_STEPS = (
    *((1, right, piece) for piece in "rbn" for right in (0, 1, -1)),
    *((up * n, right * n, "") for up, right in _LINES for n in range(-7, 8) if n),
    *((up * sign, right, "") for up, right in _JUMPS for sign in (-1, 1)),
)
"""Of each plane: the ranks forwards, the files to the right, and any promotion but to a queen."""
_WIDE_LEAD = 10  # in pawns
_CHECKERS = np.array([[0, 1, 0, 0, 0, 0], [0, 0, 1, 0, 1, 0], [0, 0, 0, 1, 1, 0]])  # way, piece


def _moves() -> np.ndarray:
    """[A, 5] each action's row, column and plane, and the row and column at which it ends."""
    squares = itertools.product(range(8), range(7, -1, -1), enumerate(_STEPS))
    return np.array([(y, x, plane, y - up, x + right) for x, y, (plane, (up, right, _)) in squares])


@functools.cache
def _geometry() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[6, 64, 64] whether each way of attacking leads from a square to another, [64, 4096] the
    squares that lie between two, and [6, 12, 15] which ways of which pieces make each plane."""
    places = np.indices((8, 8)).reshape(2, 64)
    down, right = offsets = places[:, None] - places[:, :, None]
    far = np.abs(offsets).max(axis=0)
    diagonal, straight = (abs(down) == abs(right)) & (far > 0), (down == 0) ^ (right == 0)
    pawns = [(down == x) & (abs(right) == 1) for x in (-1, 1)]
    ways = np.stack([*pawns, abs(down * right) == 2, diagonal, straight, far == 1])
    aligned = (np.sign(offsets)[..., None] == np.sign(offsets)[:, :, None]).all(axis=0)
    on_lines = (diagonal | straight)[..., None] & (diagonal | straight)[:, None]
    between = aligned & on_lines & (far[..., None] < far[:, None])  # [from, through, to]
    planes = np.zeros((6, _PIECES, _PIECES + 3), np.float32)
    for side in (0, 1):
        for piece, own in enumerate(([side], [2], [3], [4], [3, 4], [5]), start=6 * side):
            planes[own, piece, piece] = 1
    planes[[2, 3, 4], _PIECES - 1, [-3, -2, -1]] = 1  # from where the opponent's king is checked
    return np.float32(ways), np.float32(between.swapaxes(0, 1).reshape(64, -1)), planes  # type: ignore[return-value]


class Chess(PieceGame):
    notation = Notation("chess", ("White", "Black"), records="pgn", examples="e2e4 or e7e8q")
    rows_count_upwards = True
    mirrored = (0,)
    worth = np.array([0, 1, 3, 3, 5, 9, 0])

    def __init__(self) -> None:
        moves = _moves()
        self.action_cells, self.action_ends = moves[:, :3], moves[:, 3:].clip(0, 7)
        on_board = (moves[:, 3:] == self.action_ends).all(axis=1)
        self._real = on_board & ((moves[:, 2] >= 9) | (moves[:, 0] == 1))
        super().__init__("chess")

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        """White's, with no q for a promotion. An action that leaves the board has its number."""
        return tuple(self._name(x, 0) if real else str(x) for x, real in enumerate(self._real))

    def move_name(self, action: int, stones: np.ndarray, colour: int) -> str:
        start, end = self.squares(action, colour)
        promotes = abs(stones.flat[start]) == _PAWN and end // 8 in (0, 7)
        return self._name(action, colour).ljust(5 * promotes, "q")

    def action_named(self, name: str, stones: np.ndarray | None, colour: int) -> int | None:
        whites = name.translate(str.maketrans("12345678", "87654321")) if colour else name
        action = super().action_named(whites.removesuffix("q"), None, 0)
        if action is None or not self._real[action]:
            return None
        return action if stones is None or self.move_name(action, stones, colour) == name else None

    def squares(self, action: int, colour: int) -> tuple[int, int]:
        ends = self.action_cells[action], self.action_ends[action]  # type: ignore[index]
        return tuple(int(8 * (7 - x[0] if colour else x[0]) + x[1]) for x in ends)  # type: ignore[return-value]

    def cell_of(self, line: Sequence[int], action: int, placed: Any = (), colour: int = 0) -> int:
        return self.squares(action, colour)[1]

    def read_position(self, text: str) -> State:
        from pgx.experimental.chess import from_fen

        board = checked_board(text)
        # Pgx leaves the initial position in the history of boards, and in that of their hashes.
        state = from_fen(board.fen(en_passant="fen"))
        state = self._mended(state, {(8, 64), (513, 2)}, lambda x: x.at[1:].set(0))
        moves = [self.action_named(x.uci(), None, not board.turn) for x in board.legal_moves]
        legal = np.isin(np.arange(self.num_actions), np.array(moves, int))  # Pgx lists only 200
        ended = board.outcome() is not None or board.is_fifty_moves()
        return state.replace(legal_action_mask=legal | ended, terminated=np.bool_(ended))

    def write_position(self, state: State) -> str:
        from pgx.experimental.chess import to_fen

        return to_fen(state)

    def played_on(self, state: State) -> str | None:
        board = python_chess().Board(self.write_position(state))
        board.halfmove_clock *= board.halfmove_clock < 100
        return None if board.is_game_over() else board.fen()

    def tactics(self, observation: Array, planes: Array) -> tuple[Array, None]:
        """In place of Pgx's eight boards: one, with what each kind of piece attacks, the squares
        from which it would give check, the last move, each king's room, and the material lead."""
        (ways, between, wanted), count = _geometry(), observation.shape[0]
        cells = observation.reshape(count, 64, observation.shape[-1]).astype(jnp.float32)
        pieces, earlier = cells[..., :_PIECES], cells[..., 14 : 14 + _PIECES]
        clear = (pieces.sum(axis=-1) @ between == 0).reshape(count, 1, 64, 64)
        reached = jnp.einsum("bwft,bfp->btwp", clear * ways, pieces)
        attacks = jnp.einsum("btwp,wpk->btk", reached, wanted)
        ones = jnp.ones((count, 64))
        others = [jnp.minimum(attacks[..., x : x + 6].sum(axis=-1), 1) for x in (0, 6)]
        free = [(pieces[..., 6 * x : 6 * x + 6].sum(axis=-1) + others[1 - x]) == 0 for x in (0, 1)]
        room = [(free[x] * attacks[..., 6 * x + 5]).sum(axis=1) / 4 for x in (0, 1)]
        others += [(pieces - earlier).sum(axis=-1), cells[..., _REPEATED], cells[..., _CLOCK]]
        others += [ones, *(ones * x[:, None] for x in (*room, self._lead(observation)))]
        every = jnp.concatenate([pieces, attacks, jnp.stack(others, axis=-1)], axis=-1)
        return every.reshape(count, 8, 8, every.shape[-1]), None

    def first_guess(self, planes: Array) -> tuple[Array, Array]:
        """Material, and checks that only the king could take, the more as it has less room. A
        short search tries few moves, and would otherwise meet too few mates to learn from."""
        cells = planes.reshape(len(planes), 64, planes.shape[-1])
        checks = cells[..., 24:27] * (cells[..., 18:23].sum(axis=-1, keepdims=True) == 0)
        pairs = jnp.einsum("bfp,wp,btw->bft", cells[..., :6], _CHECKERS, checks)
        start, end = (x[:, 0] * 8 + x[:, 1] for x in (self.action_cells, self.action_ends))  # type: ignore[index]
        return cells[:, 0, -1] / 2, pairs[:, start, end] * jnp.maximum(4 - 4 * cells[:, :1, -2], 1)

    def outcomes(self, state: State, margin_share: float) -> Array:
        """Weak players seldom mate. So where a count of moves ends the game, a lead in material
        earns up to `margin_share`, or all positions would seem to be drawn."""
        stopped = (state.observation[0, 0, _PLIES] >= 1) | (state.observation[0, 0, _CLOCK] >= 1)
        sides = jnp.where(jnp.arange(2) == state.current_player, 1, -1)
        drawn = state.terminated & stopped & (state.rewards[0] == 0)
        return state.rewards + margin_share * drawn * self._lead(state.observation) * sides

    def value_scale(self, margin_share: float) -> str:
        lead = (
            f" A lead in material that is never turned into a mate is worth up to {margin_share:g}."
        )
        return super().value_scale(0) + lead * bool(margin_share)

    def _lead(self, observation: Array) -> Array:
        """The mover's in material, from −1 to 1."""
        worth = np.r_[self.worth[1:], -self.worth[1:]].astype(np.float32)
        return jnp.tanh((observation[..., :_PIECES] @ worth).sum(axis=(-2, -1)) / _WIDE_LEAD)

    def _name(self, action: int, colour: int) -> str:
        names = (f"{'abcdefgh'[x % 8]}{8 - x // 8}" for x in self.squares(action, colour))
        return "".join(names) + _STEPS[action % len(_STEPS)][2]


def checked_board(fen: str) -> Any:
    """python-chess's board of a FEN, whose two counters may be left out."""
    chess = python_chess()
    try:
        if len(fields := fen.split()) < 4:
            raise ValueError("it needs the pieces, the side to move, castling and en passant")
        board = chess.Board(" ".join(fields))
        if faults := [x.name.lower().replace("_", " ") for x in board.status()]:
            raise ValueError(", ".join(faults).replace("opposite check", "a king can be taken"))
        if max(board.halfmove_clock, board.fullmove_number) > 10**6:
            raise ValueError("a counter is over 1,000,000")
    except ValueError as error:
        cause = str(error).partition(":")[0]
        raise UsageError(f"{fen[:100]!r} is no FEN of a chess position: {cause}.") from None
    return board
