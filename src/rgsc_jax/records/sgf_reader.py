"""Records in SGF, as real tools save them."""

import itertools
import re
import string
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sgfmill import sgf_grammar

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import decode_text, read_text
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.games.notation import MAX_MOVES
from rgsc_jax.records.record import (
    COLOUR_NAMES,
    IllegalMove,
    Record,
)
from rgsc_jax.records.sgf_writer import sgf_size

Node = dict[str, list[str]]
MAX_MEGABYTES = 4
_DECLARATION = rb"CA\s*\[([\w-]{1,30})\]"


class SgfGame(NamedTuple):
    records: list[Record]  # before the first move, and after each move of the main line
    komi: float | None
    comments: list[str]  # one for each record
    players: tuple[str, str]  # Black's name and White's


def read_sgf(path: Path, game: Game, before_move: int | None = None) -> SgfGame:
    """The main line of the file's first game, checked against the rules of `game`."""
    return _parse(read_text(path, MAX_MEGABYTES, _DECLARATION), str(path), game, before_move)


def parse_sgf(data: bytes, name: str, game: Game) -> SgfGame:
    """As `read_sgf`, for the bytes of the file that messages call `name`."""
    return _parse(decode_text(data, name, _DECLARATION), name, game, None)


def _parse(text: str, name: str, game: Game, before_move: int | None) -> SgfGame:
    if not game.moves_are_points:
        raise UsageError(f"the moves of {game.name} are not points, as SGF's are.")
    try:
        tree = sgf_grammar.parse_sgf_game(text.encode())
    except ValueError as error:
        raise UsageError(f"{name} is not SGF, or is cut short: {error}.") from None
    nodes = [
        {key: [value.decode().strip() for value in values] for key, values in node.items()}
        for node in sgf_grammar.main_sequence_iter(tree)
    ]
    try:
        _check_game(nodes[0], game)
        records, comments = zip(*itertools.islice(_replay(nodes, game), before_move), strict=True)
        players = _text(nodes[0].get("PB", [])), _text(nodes[0].get("PW", []))
        return SgfGame(list(records), _komi(nodes), list(comments), players)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _text(values: list[str]) -> str:
    return "\n".join(sgf_grammar.text_value(value.encode()).decode() for value in values)


def _check_game(root: Node, game: Game) -> None:
    number, (rows, columns) = game.notation.sgf_game, game.board_shape
    if root.get("GM", [number]) != [number]:
        raise UsageError(
            f"it records game type GM[{root['GM'][0][:9]}], and {game.name} is GM[{number}]."
        )
    size = sgf_size(game)
    (stated, *_) = root.get("SZ", [str(game.notation.sgf_size or size)])
    if stated not in (size, f"{columns}:{rows}"):
        raise UsageError(f"its board size is {stated[:9]}, and {game.name}'s is {size}.")


def _komi(nodes: list[Node]) -> float | None:
    stated = next((node["KM"][0] for node in nodes if "KM" in node), "")
    if not stated:
        return None
    if not re.fullmatch(r"[-+]?[0-9]{1,4}([.,][0-9]*)?", stated):
        raise UsageError(f"its komi {stated[:20]!r} is not a number.")
    return float(stated.replace(",", "."))


def _replay(nodes: list[Node], game: Game) -> Iterator[tuple[Record, str]]:
    if sum("B" in node or "W" in node for node in nodes) > MAX_MOVES:
        raise UsageError(f"it is over the limit of {MAX_MOVES} moves.")
    record, number = Record.start(game), 0
    comments: list[str] = []
    for node in nodes:
        if node.keys() & {"AB", "AW", "AE"} and not _restates(record, node):
            if number or "AE" in node or not game.free_play:
                raise UsageError(
                    f"it edits the board before move {number + 1}. Only Go stones placed before "
                    "the first move are read."
                )
            record = _set_up(record, node)
        for key, colour in (("B", BLACK), ("W", WHITE)):
            for value in node.get(key, ()):
                if value.lower() not in ("resign", "forfeit"):
                    yield record, _text(comments)
                    number, comments = number + 1, []
                    record = _play(record, colour, value, f"move {number}")
        comments += node.get("C", [])
    yield record, _text(comments)


def _restates(record: Record, node: Node) -> bool:
    """Whether a set-up only names the stones on the board, as one may for Othello's first four."""
    rows, columns = record.stones.shape
    letters = string.ascii_lowercase
    points = np.array([[x + y for x in letters[:columns]] for y in letters[:rows]])
    return "AE" not in node and all(
        {point.lower() for point in node.get(key, [])} == set(points[record.stones == sign])
        for key, sign in (("AB", 1), ("AW", -1))
    )


def _set_up(record: Record, node: Node) -> Record:
    for key, colour in (("AB", BLACK), ("AW", WHITE)):
        for value in node.get(key, ()):
            points = [value]
            if re.fullmatch(r"[a-z]{2}:[a-z]{2}", value):  # a rectangle
                spans = (map(chr, range(ord(value[i]), ord(value[i + 3]) + 1)) for i in (0, 1))
                points = ["".join(point) for point in itertools.product(*spans)]
            for point in points:
                record = _play(record, colour, point, "a set-up stone")
    return record


def _play(record: Record, colour: int, value: str, what: str) -> Record:
    try:
        return record.play(colour, _move_name(record, value.lower()))
    except IllegalMove as error:
        raise UsageError(
            f"{what}, {COLOUR_NAMES[colour]}'s [{value[:20]}], is illegal: {error}."
        ) from None


def _move_name(record: Record, value: str) -> str:
    game = record.referee.game
    if game.extra_action == "pass" and value in ("", "tt"):
        return "pass"
    if not re.fullmatch(r"[a-z]{2}", value):
        return value
    (column, row), (rows, columns) = (ord(x) - ord("a") for x in value), game.board_shape
    if row >= rows or column >= columns:
        if value == "pa" and game.forced_passes:
            return "pass"
        raise IllegalMove("the point is off the board")
    action = game.action_at(row * columns + column)
    if game.cell_of(record.line, action) != row * columns + column:
        raise IllegalMove("a disc does not come to rest there")
    return game.action_names[action]
