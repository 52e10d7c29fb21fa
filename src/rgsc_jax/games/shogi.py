"""Pgx's shogi, with USI's names for moves, and SFEN.

Pgx shows the board from the mover's side. Its action is 81 × plane + square, where the square is
the one at which the move ends, counted down each file from the mover's right.
"""

import collections
import re
from typing import NoReturn

import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.games.env import State
from rgsc_jax.games.notation import Notation
from rgsc_jax.games.pgx_games import PieceGame

_BACK = (1, 0), (1, 1), (1, -1), (0, 1), (0, -1), (-1, 0), (-1, 1), (-1, -1), (2, 1), (2, -1)
"""Of each of ten planes, a step towards the move's start. Ten more promote, and seven drop."""
_SET = {"P": 18, "L": 4, "N": 4, "S": 4, "B": 2, "R": 2, "G": 4, "K": 2}
_KINDS, _PIECE = "".join(_SET), r"\+?[plnsbrPLNSBR]|[gkGK]"


class Shogi(PieceGame):
    notation = Notation(examples="7g7f, 8h2b+ or P*5e")
    mirrored = (0, 1)
    worth = np.array([0, 1, 3, 4, 5, 8, 10, 6, 0, 7, 6, 6, 6, 10, 12])

    def __init__(self) -> None:
        planes, files, rows = np.indices((27, 9, 9)).reshape(3, -1)
        self.action_cells = np.stack([rows, 8 - files, planes], axis=1)
        super().__init__("shogi")

    def edge_labels(self) -> tuple[list[str], list[str]]:
        return list("987654321"), list("abcdefghi")

    def move_name(self, action: int, stones: np.ndarray, colour: int) -> str:
        *place, plane = self.action_cells[action]  # type: ignore[index]
        end = 8 - np.array(place) if colour else np.array(place)
        if plane >= 20:
            return f"{_KINDS[plane - 20]}*{_square(end)}"
        line = end + np.outer(range(1, 9), _BACK[plane % 10]) * (-1) ** colour
        start = next((x for x in line if x.min() >= 0 and x.max() < 9 and stones[*x]), end)
        return _square(start) + _square(end) + "+" * int(plane >= 10)

    def action_named(self, name: str, stones: np.ndarray | None, colour: int) -> int | None:
        if stones is None or not (found := re.fullmatch(r"..([1-9])([a-i])\+?", name)):
            return None
        square = 9 * (int(found[1]) - 1) + ord(found[2]) - ord("a")
        actions = range(80 - square if colour else square, self.num_actions, 81)
        return next((x for x in actions if self.move_name(x, stones, colour).lower() == name), None)

    def read_position(self, text: str) -> State:
        from pgx.experimental.shogi import from_sfen

        def refuse(cause: str) -> NoReturn:
            raise UsageError(f"{text[:100]!r} is no SFEN of a shogi position: {cause}.")

        pattern = r"(?:sfen )?(\S+) ([bw]) (-|(?:[0-9]{0,2}[plnsbrgPLNSBRG])+)(?: [0-9]+)?"
        if not (found := re.fullmatch(pattern, " ".join(text.split()))):
            refuse("it needs the pieces, b or w, and the hands or -")
        board, colour = found[1], int(found[2] == "w")
        rows = re.sub("[1-9]", lambda x: "." * int(x[0]), board).split("/")
        for rank, row in zip("abcdefghi", [*rows[:8], "/".join(rows[8:]), *[""] * 8], strict=False):
            if not re.fullmatch(rf"(\.|{_PIECE}){{9}}", row):
                refuse(f"rank {rank} is not nine squares")
        counted = re.findall(r"(\d*)(\w)", found[3])
        hands = collections.Counter("".join(kind * int(count or 1) for count, kind in counted))
        for kind, most in _SET.items():
            if board.upper().count(kind) + hands[kind] + hands[kind.lower()] > most:
                refuse(f"it has more than {most} of {kind}")
        if "K" not in board or "k" not in board:
            refuse("each side needs a king")
        # Pgx reads one digit of a count, and does not say who is to move.
        state = from_sfen(f"{board} {found[2]} {''.join(hands) or '-'} 1")
        held = np.array([hands[x] for x in "PLNSBRGplnsbrg"], np.int32).reshape(2, 7)
        state = state.replace(current_player=np.int32(colour))
        state = self._mended(state, {(2, 7)}, lambda _: held[:: (-1) ** colour])
        legal, king = np.asarray(state.legal_action_mask), self._sides(state.observation)[1][..., 7]
        if king[*self.action_cells[legal, :2].T].any():  # type: ignore[index]
            refuse("a king can be taken")
        lost = np.where(np.arange(2) == state.current_player, -1, 1).astype(np.float32)
        return state.replace(terminated=~legal.any(), rewards=lost * ~legal.any())

    def write_position(self, state: State) -> str:
        from pgx.experimental.shogi import to_sfen

        return to_sfen(state)


def _square(place: np.ndarray) -> str:
    return f"{9 - place[1]}{'abcdefghi'[place[0]]}"
