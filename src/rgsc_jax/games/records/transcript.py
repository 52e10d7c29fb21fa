"""What a record says, in whichever of SGF's dialects, before its moves meet the rules."""

import contextlib
import functools
import itertools
import re
import string
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sgfmill import sgf_grammar

from rgsc_jax.base import UsageError
from rgsc_jax.base.files import as_text
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.games.notation import MAX_MOVES
from rgsc_jax.games.records.record import View, read_result
from rgsc_jax.games.records.referee import Referee, SetUp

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
_COLOURS = {"b": BLACK, "1": BLACK, "w": WHITE, "2": WHITE}
_EDITS = {"AE": 0, "AB": 1, "AW": -1}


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


class Transcript(NamedTuple):
    set_up: SetUp
    moves: list[tuple[int, str]]  # the colour, and the move as it is written
    comments: dict[int, list[str]]  # by the number of moves before them
    last_turn: int | None  # who is to move at the end, if it says so after the moves
    players: tuple[str, str]  # Black's name and White's
    result: str
    rules: str  # the name of its rules, in lower case


def transcribe(text: str, game: Game) -> Transcript:
    nodes = main_line(text)
    _check_game(root := nodes[0], game)
    stones, turn = _initial_stones(game).copy(), None
    moves: list[tuple[int, str]] = []
    comments: dict[int, list[str]] = {}
    for node in nodes:
        if node.keys() & _EDITS:
            if moves:
                raise Unusable(
                    "edits the board between moves",
                    f"it edits the board before move {len(moves) + 1}. Stones are placed only "
                    "before the first move.",
                )
            _edit(stones, node, game)
        for key, colour in (("B", BLACK), ("W", WHITE)):
            for value in node.get(key, ()):
                if value.lower() not in ("resign", "forfeit"):
                    moves.append((colour, value))
                    turn = None
        if "PL" in node:
            turn = _colour(node["PL"][0])
        if "C" in node:
            comments.setdefault(len(moves), []).append(plain_text(node["C"]))
    if len(moves) > MAX_MOVES:
        raise Unusable("too long", f"it is over the limit of {MAX_MOVES} moves.")

    if game.free_play and not stones.any() and (count := _handicap_moves(root, moves)):
        _edit(stones, {"AB": [x for colour, x in moves[:count] if colour == BLACK]}, game)
        moves, numbered, comments = moves[count:], comments, {}
        for ply, texts in numbered.items():
            comments.setdefault(max(ply - count, 0), []).extend(texts)

    usual = (stones == _initial_stones(game)).all()
    if usual and game.notation.hexagonal and _is_little_golems(root, moves):
        moves = [(1 - colour, value) for colour, value in moves]
    first = moves[0][0] if moves else _implied_turn(game, stones) if turn is None else turn
    komi, result = None if game.komi is None else _komi(nodes), root.get("RE", [""])[0]
    if komi == 0 and ((read_result(result) or (0, 0))[1] or 0) % 1:
        komi = None  # some servers write 0 whatever it was, and the half point shows that
    set_up = SetUp(komi=komi) if usual and first == BLACK else SetUp.of(stones, first, komi)
    players = plain_text(root.get("PB", [])), plain_text(root.get("PW", []))
    rules = root.get("RU", [""])[0].lower()
    return Transcript(set_up, moves, comments, turn, players, result, rules)


def cell_named(game: Game, value: str) -> int | None:
    """The cell of two letters, or of a name such as c3. None if it is not on the board."""
    rows, columns = game.board_shape
    if re.fullmatch(r"[a-z]{2}", value):
        column, row = (ord(x) - ord("a") for x in value)
        return row * columns + column if row < rows and column < columns else None
    action = View(game).action(value) if game.cell_actions else None
    return action if action is not None and action < game.cells else None


@functools.cache
def _initial_stones(game: Game) -> np.ndarray:
    return Referee(game, 1).stones[0]


def _check_game(root: Node, game: Game) -> None:
    number, (rows, columns) = game.notation.sgf_game, game.board_shape
    for stated in set(root.get("GM", [])) - {number}:
        message = f"it records game type GM[{stated[:9]}], and {game.name} is GM[{number}]."
        raise Unusable("another game", message)
    size = game.sgf_size
    for stated in set(root.get("SZ", [str(game.notation.sgf_size or size)])):
        if stated not in (size, f"{columns}:{rows}"):
            message = f"its board size is {stated[:9]}, and {game.name}'s is {size}."
            raise Unusable("another size of board", message)


def _edit(stones: np.ndarray, node: Node, game: Game) -> None:
    for key, stone in _EDITS.items():
        for value in filter(None, map(str.lower, node.get(key, ()))):
            points = [value]
            if re.fullmatch(r"[a-z]{2}:[a-z]{2}", value):  # a rectangle
                ends = (sorted(ord(x) - ord("a") for x in value[i::3]) for i in (0, 1))
                spans = (string.ascii_lowercase[low : high + 1] for low, high in ends)
                points = list(map("".join, itertools.product(*spans)))
            for point in points:
                if (cell := cell_named(game, point)) is None:
                    message = f"the set-up's {key}[{value[:20]}] is not on the board."
                    raise Unusable("a set-up position", message)
                stones.flat[cell] = stone


def _colour(value: str) -> int:
    if value[:1].lower() not in _COLOURS:
        raise Unusable("not SGF, or cut short", f"PL[{value[:20]}] is neither B nor W.")
    return _COLOURS[value[:1].lower()]


def _implied_turn(game: Game, stones: np.ndarray) -> int:
    if game.free_play:  # White begins a handicap game
        return WHITE if stones.max() > 0 and stones.min() == 0 else BLACK
    return int(np.count_nonzero(stones) - np.count_nonzero(_initial_stones(game))) % 2


def _handicap_moves(root: Node, moves: list[tuple[int, str]]) -> int:
    """How many of the first moves only place Black's handicap stones, as some servers write them.

    White may pass between them if the record says how many there are.
    """
    stated = root.get("HA", [""])[0]
    wanted, stones, count = int(stated) if re.fullmatch("[0-9]{1,3}", stated) else 0, set[str](), 0
    for ply, (colour, value) in enumerate(moves):
        passes = value.lower() in ("", "tt", "pass")
        if colour == BLACK and not passes and value not in stones:
            stones, count = stones | {value}, ply + 1
        elif not (colour == WHITE and passes and 0 < len(stones) < wanted):
            break
    return count if len(stones) > 1 else 0


def _is_little_golems(root: Node, moves: list[tuple[int, str]]) -> bool:
    """That site writes each move with the other colour's letter. Names and result are usual."""
    return "GM" not in root and bool(moves) and moves[0][0] == WHITE and moves[0][1].isalpha()


def _komi(nodes: list[Node]) -> float | None:
    stated = next((node["KM"][0] for node in nodes if "KM" in node), "")
    if not stated:
        return None
    if not re.fullmatch(r"[-+]?[0-9]{0,4}([.,][0-9]+|(?<=[0-9])[.,]?)", stated):
        raise Unusable("not SGF, or cut short", f"its komi {stated[:20]!r} is not a number.")
    komi, root = float(stated.replace(",", ".")), nodes[0]
    # The Fox server writes hundredths. Chinese rules count in stones, each worth two points.
    fox = "fox" in root.get("AP", [""])[0].lower()
    hundredths = komi % 25 == 0 and (fox or abs(komi) >= 250)
    komi /= 100 if hundredths else 1
    chinese = root.get("RU", [""])[0].lower() == "chinese"
    in_stones = komi % 0.5 == 0.25 or (hundredths and chinese and 1 < abs(komi) < 5)
    return komi * 2 if in_stones else komi
