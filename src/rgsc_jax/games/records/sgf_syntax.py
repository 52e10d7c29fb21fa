"""From a file's text to the nodes of each game's main line."""

import re
from collections.abc import Iterator

from sgfmill import sgf_grammar

from rgsc_jax.base.errors import UsageError

Node = dict[str, list[str]]
DECLARATION = rb"CA\s*\[([\w-]{1,30})\]"
"""Where a file names its encoding."""

_VALUE = r"\[(?:[^\]\\]++|\\.)*+\]"
_START = re.compile(r"\(\s*;")
_ROOT = re.compile(r"\(\s*;\s*(?:FF|GM|SZ|CA|AP)\s*\[")
_BRACKET = re.compile(rf"(?:[^()\[]++|{_VALUE})*+([()])", re.DOTALL)
_SHORT_NAME = re.compile(rf"({_VALUE}|\[.*)|\b([A-Za-z]{{1,2}})(?=\s*+\[)", re.DOTALL)


class Unusable(UsageError):
    """A record that cannot be used. Records are counted by `kind`, which has no details."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def split_games(text: str) -> Iterator[str]:
    """The text of each game. sgfmill would hold all of them parsed, and lose all to one fault."""
    end = 0
    while start := _START.search(text, end):
        end = _end_of_game(text, start.end())
        yield text[start.start() : end]


def _end_of_game(text: str, place: int) -> int:
    depth = 1
    while depth:
        bracket = _BRACKET.match(text, place)
        if not bracket:
            return len(text)
        if _ROOT.match(text, bracket.start(1)):  # this game was cut short, and the next begins
            return bracket.start(1)
        depth, place = depth + (1 if bracket[1] == "(" else -1), bracket.end()
    return place


def main_line(text: str) -> list[Node]:
    """A value that is given twice counts once."""
    if re.search(r"[a-z]\s*+\[", text):  # sgfmill drops the small letters of a property's name
        text = _SHORT_NAME.sub(lambda found: found[1] or found[2].upper(), text)
    try:
        tree = sgf_grammar.parse_sgf_game(text.encode(errors="replace"))
    except ValueError as error:
        raise Unusable(
            "not SGF, or cut short", f"it is not SGF, or is cut short: {error}."
        ) from None
    return [
        {key: [x.decode().strip() for x in dict.fromkeys(values)] for key, values in node.items()}
        for node in sgf_grammar.main_sequence_iter(tree)
    ]


def plain_text(values: list[str]) -> str:
    return "\n".join(sgf_grammar.text_value(value.encode()).decode() for value in values)
