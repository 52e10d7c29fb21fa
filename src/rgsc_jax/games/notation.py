"""How people and their programs write and draw a game."""

from typing import NamedTuple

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
