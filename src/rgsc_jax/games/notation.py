"""How people and their programs write and draw a game."""

import functools
import string
from typing import Any, NamedTuple

import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.games.board import Board
from rgsc_jax.games.env import State

MAX_MOVES = 2000  # of a record, or of a game against a person


class Notation(NamedTuple):
    style: str = "squares"  # the page's drawing of the board
    colours: tuple[str, str] = ("Black", "White")
    sgf_game: str = "0"  # GM. A game that SGF does not number is 0, lest a reader take it for Go
    sgf_size: int | None = None  # the size of a record without SZ
    sgf_names_moves: bool = False  # whether a move is written as its name, and not as two letters
    sgf_rules: str | None = None  # RU
    gtp: bool = False  # whether engines speak GTP for it
    gtp_capitals: bool = False  # whether they write points in capital letters
    records: str = "sgf"  # their format, and the suffix of their files
    examples: str = ""  # of moves, if their names depend on the position

    @property
    def hexagonal(self) -> bool:
        return self.style == "hex"


class Notated(Board):
    """The names of a game's moves, and the customs of its records."""

    notation = Notation()
    column_letters = string.ascii_lowercase
    rows_count_upwards = False
    komi: float | None = None  # the points that White is given, in a game that has such a rule
    forced_passes = False
    """Whether a player may pass only for lack of a move, so that records can leave passes out."""
    free_play = False
    """Whether a record may give a colour two moves in a row, and go on after two passes."""
    has_picture = False  # whether Pgx can draw its states

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        """Each action as the game's players write it, in lower case."""
        if not self.cell_actions or self.board_shape[1] > len(self.column_letters):
            return tuple(map(str, range(self.num_actions)))
        letters, numbers = self.edge_labels()
        cells = [letter + row for row in numbers for letter in letters]
        names = [*cells, self.extra_action] if self.extra_action else cells
        return (*names, *map(str, range(len(names), self.num_actions)))

    @functools.cached_property
    def _actions(self) -> dict[str, int]:
        return {name.lower(): action for action, name in enumerate(self.action_names)}

    def move_name(self, action: int, stones: np.ndarray, colour: int) -> str:
        """The action's name among [H, W] `stones`, with that colour to move."""
        return self.action_names[action]

    def action_named(self, name: str, stones: np.ndarray | None, colour: int) -> int | None:
        """The reverse, for a name in lower case. The move may be illegal."""
        return self._actions.get(name)

    def edge_labels(self) -> tuple[list[str], list[str]]:
        """Those of the columns, and those of the rows from the top."""
        rows, columns = self.board_shape
        if self.drops:
            return list(self.action_names), []
        numbers = [str(x) for x in range(1, rows + 1)][:: -1 if self.rows_count_upwards else 1]
        return list(self.column_letters[:columns]), numbers

    @property
    def has_records(self) -> bool:
        return self.moves_are_points or self.notation.records == "pgn"

    @property
    def sgf_size(self) -> str:
        """The value of SZ."""
        rows, columns = self.board_shape
        return str(rows) if rows == columns else f"{columns}:{rows}"

    @property
    def is_of_stones(self) -> bool:
        """Whether `stones` shows a whole position."""
        return self.moves_are_points and self.shapes.observation.shape[-1] > 1

    def diagram(self, stones: np.ndarray) -> str:
        """X is Black and O is White."""
        columns, rows = self.edge_labels()
        lines = ["   " + " ".join(columns).upper()]
        for index, row in enumerate(stones):
            slant, label = " " * index * self.notation.hexagonal, rows[index] if rows else ""
            lines.append(f"{slant}{label:>2} " + " ".join(".XO"[np.sign(stone)] for stone in row))
        return "\n".join(lines)

    def describe(self, state: State) -> str:
        """A position as text, for `rgsc analyse` and the page. A game may override it.

        Args:
            state: One state of the game's environment, which for a `BoardEnv` has its `board`.

        Returns:
            The stones; or each cell's number, or its highest plane; or the observation as a list.

        Example:
            print(nim.describe(nim.env.init(key)))
        """
        planes = np.asarray(state.observation, float)
        if self.is_of_stones:
            return self.diagram(np.asarray(self.stones(state)))
        if not self.has_grid:
            return " ".join(f"{x:.3g}" for x in planes.ravel())
        planes = planes.reshape(*self.board_shape, -1)
        cells = planes[..., 0] if planes.shape[2] == 1 else planes.any(2) * (1 + planes.argmax(2))
        return "\n".join("".join(f"{x:3.3g}" if x else "  ." for x in row) for row in cells)

    def read_position(self, text: str) -> State:
        raise UsageError(f"--fen is for chess and shogi, not for {self.name}.")

    def write_position(self, state: State) -> str:
        """As `read_position` takes it."""
        raise NotImplementedError

    def played_on(self, state: State) -> str | None:
        """That text, if people may play on in this state, which our rules have ended."""
        return None

    def final_lead(self, stones: np.ndarray, komi: float | None = None) -> float | None:
        """Black's points less White's if play stopped here. None in a game without points."""
        return None

    def suicide(self, stones: np.ndarray, cell: int, colour: int) -> np.ndarray | None:
        """The [H, W] stones after a move that captures its own chain, if it is such a move."""
        return None

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        """The cause, for a move that the mask forbids."""
        if self.cell_actions and action < self.cells and stones.flat[action]:
            return "the point is taken"
        return "the rules do not allow it"


def python_chess() -> Any:
    """The library. It is under the GPL, so it is an extra."""
    try:
        import chess.engine
        import chess.pgn
    except ImportError:
        mend = 'Install it with: pip install ".[chess]"'
        raise UsageError(f"FEN, PGN and UCI need python-chess. {mend}") from None
    return chess
