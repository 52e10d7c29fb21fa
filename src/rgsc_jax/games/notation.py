"""How people and their programs write and draw a game."""

import functools
import string
from typing import NamedTuple

import numpy as np

from rgsc_jax.games.board import Board

MAX_MOVES = 2000
"""Of a record, or of a game against a person."""


class Notation(NamedTuple):
    style: str = "squares"  # the page's drawing of the board
    colours: tuple[str, str] = ("Black", "White")
    sgf_game: str = "0"  # GM. A game that SGF does not number is 0, lest a reader take it for Go
    sgf_size: int | None = None  # the size of a record without SZ
    sgf_names_moves: bool = False  # whether a move is written as its name, and not as two letters
    sgf_rules: str | None = None  # RU
    gtp: bool = False  # whether engines speak GTP for it
    gtp_capitals: bool = False  # whether they write points in capital letters

    @property
    def hexagonal(self) -> bool:
        return self.style == "hex"


class Notated(Board):
    """The names of a game's moves, and the customs of its records."""

    notation = Notation()
    column_letters = string.ascii_lowercase
    rows_count_upwards = False
    komi: float | None = None
    """The points that White is given, in a game that has such a rule."""
    forced_passes = False
    """Whether a player may pass only for lack of a move, so that records can leave passes out."""
    free_play = False
    """Whether a record may give a colour two moves in a row, and go on after two passes."""

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        """Each action as the game's players write it, in lower case."""
        if not self.cell_actions or self.board_shape[1] > len(self.column_letters):
            return tuple(map(str, range(self.num_actions)))
        rows, columns = self.board_shape
        numbers = range(rows, 0, -1) if self.rows_count_upwards else range(1, rows + 1)
        cells = [f"{letter}{row}" for row in numbers for letter in self.column_letters[:columns]]
        names = [*cells, self.extra_action] if self.extra_action else cells
        return (*names, *map(str, range(len(names), self.num_actions)))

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
