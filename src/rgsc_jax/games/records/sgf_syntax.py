"""Splits SGF text into games, and parses the main line of each."""

import contextlib
import re
from collections.abc import Iterator

from sgfmill import sgf_grammar

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_text

Node = dict[str, list[str]]

_VALUE = r"\[(?:[^\]\\]++|\\.)*+\]"
_START = re.compile(r"\(\s*+;")
_PROPERTIES = rf"\(\s*+;[\s;]*+(?:(?![BW]\s*\[)[A-Z]++\s*+(?:{_VALUE}\s*+)++){{0,60}}?"
_ROOT, _ABOUT = (
    re.compile(rf"{_PROPERTIES}(?:{names})\s*+\[", re.DOTALL | re.IGNORECASE)
    for names in ("FF|GM|SZ|CA|AP|ST", "RE|PB|PW|KM|DT|EV|GN|RU|HA")
)
"""A tree whose first node has, before any move, what only a root has; or facts about a game."""
_OPENING = re.compile(r"\(\s*+;[\s;]*+([A-Za-z]++)\s*+\[")
_UNQUOTED = re.compile(r"(?:\\?\[[^\[\]\\]*+\\\]|[^\]\\]|\\[^\]])*+\]")
"""The rest of a value. In a game that a comment quotes, its closing bracket is escaped."""
_QUOTED = re.compile(r"\(\s*+;\s*+(?:GM|FF|SZ|CA|B|W)\s*+\[[\w:-]*+\\\]")
_MOVE = re.compile(r";\s*+[BW]\s*+\[|\]\s*+\)")
_BRACKET = re.compile(rf"(?:[^()\[]++|{_VALUE})*+([()])", re.DOTALL)
_SHORT_NAME = re.compile(rf"({_VALUE}|\[.*)|\b([A-Za-z]{{1,2}})(?=\s*+\[)", re.DOTALL)


class Unusable(UsageError):
    """A record that cannot be used. Records are counted by `kind`, which has no details."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def split_games(data: bytes, name: str) -> Iterator[str]:
    """The text of each game, and of each stump of one that was cut, which `main_line` refuses.

    sgfmill would hold all the games parsed, and lose all to one fault.
    """
    text = as_text(data)
    # Many files name a wrong encoding in CA, so it counts only for one that is not Unicode.
    if "\ufffd" in text and (named := re.search(rb"CA\s*\[([\w-]{1,30})\]", data)):
        with contextlib.suppress(LookupError, UnicodeError):
            text = as_text(data, named[1].decode())
    if "\0" in text and not _START.search(text):
        raise UsageError(f"{name} is not a text file, or is cut short. Save it as UTF-8.")
    for part in re.finditer(r"[^\0]+", text):  # a crash leaves zeros in place of what it lost
        yield from _split(part[0])


def _split(text: str) -> Iterator[str]:
    """A tree with no root's properties may be a variation of a game that has lost its start."""
    end, bare, headless = 0, list[str](), False
    while True:
        start = _START.search(text, end)
        gap = text[end : start.start() if start else None]
        if not headless and (_MOVE.search(gap) or (bare and gap.lstrip().startswith(")"))):
            yield from () if gap.lstrip().startswith(")") else bare
            yield gap
            bare, headless = [], True
        if not start:
            break
        first = start.start()
        if _QUOTED.match(text, first):  # in a comment that has lost its start
            end, bare, headless = start.end(), [], True
            continue
        end = _end_of_game(text, first)
        if _ROOT.match(text, first) or _ABOUT.match(text, first):
            yield from (*bare, text[first:end])
            bare, headless = [], False
        elif not headless:
            bare.append(text[first:end])
    yield from bare


def _end_of_game(text: str, start: int) -> int:
    """Where it closes, or where it was cut short and the next game begins."""
    # One tree may hold several games, each with its facts at the head of a variation.
    merged = _ROOT.match(text, start) and not _ABOUT.match(text, start)
    depth, place = 1, start + 1
    while depth:
        bracket = _BRACKET.match(text, place)
        stop = bracket.start(1) if bracket else len(text)
        for inside in _OPENING.finditer(text, place, stop):  # a value that was never closed
            free_text = inside[1] in ("C", "GC", "GN") and _ROOT.match(text, inside.start())
            if free_text or _UNQUOTED.match(text, inside.end()):
                return inside.start()
        if not bracket or _ROOT.match(text, stop) or (not merged and _ABOUT.match(text, stop)):
            return stop
        depth, place = depth + (1 if bracket[1] == "(" else -1), bracket.end()
    return place


def main_line(text: str) -> list[Node]:
    """A value that is given twice counts once."""
    if re.search(r"[a-z]\s*+\[", text):  # sgfmill drops the small letters of a property's name
        text = _SHORT_NAME.sub(lambda found: found[1] or found[2].upper(), text)
    try:
        tree = sgf_grammar.parse_sgf_game(text.encode(errors="replace"))
    except ValueError as error:
        message = f"it is not SGF, or is cut short: {error}."
        raise Unusable("not SGF, or cut short", message) from None
    return [
        {key: [x.decode().strip() for x in dict.fromkeys(values)] for key, values in node.items()}
        for node in sgf_grammar.main_sequence_iter(tree)
    ]


def plain_text(values: list[str]) -> str:
    return "\n".join(sgf_grammar.text_value(value.encode()).decode() for value in values)
