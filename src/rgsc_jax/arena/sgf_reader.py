"""Go and Hex records in SGF, as real tools save them."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sgfmill import sgf_grammar

from rgsc_jax.arena.record import COLOUR_NAMES, IllegalMove, Record
from rgsc_jax.arena.sgf_writer import GAME_NUMBERS
from rgsc_jax.errors import UsageError
from rgsc_jax.files import read_text
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.games.go import Go
from rgsc_jax.games.hex import Hex

Node = dict[str, list[str]]
MAX_MOVES = 2000


class SgfGame(NamedTuple):
    records: list[Record]  # before the first move, and after each move of the main line
    komi: float | None


def read_sgf(path: Path, game: Game, before_move: int | None = None) -> SgfGame:
    """The main line of the file's first game, checked against the rules of `game`."""
    if not isinstance(game, Go | Hex):
        raise UsageError(f"SGF is read for Go and Hex, not for {game.name}.")
    text = read_text(path, max_megabytes=4, declaration=rb"CA\s*\[([\w-]{1,30})\]")
    try:
        tree = sgf_grammar.parse_sgf_game(text.encode())
    except ValueError as error:
        raise UsageError(f"{path} is not SGF, or is cut short: {error}.") from None
    nodes = [
        {key: [value.decode().strip() for value in values] for key, values in node.items()}
        for node in sgf_grammar.main_sequence_iter(tree)
    ]
    try:
        _check_game(nodes[0], game)
        return SgfGame(list(itertools.islice(_replay(nodes, game), before_move)), _komi(nodes))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _check_game(root: Node, game: Game) -> None:
    number, size = GAME_NUMBERS[type(game)], game.board_shape[0]
    if root.get("GM", [number]) != [number]:
        raise UsageError(
            f"it records game type GM[{root['GM'][0][:9]}], and {game.name} is GM[{number}]."
        )
    (stated, *_) = root.get("SZ", ["19" if isinstance(game, Go) else "11"])
    if stated not in (f"{size}", f"{size}:{size}"):
        raise UsageError(f"its board size is {stated[:9]}, and {game.name}'s is {size}.")


def _komi(nodes: list[Node]) -> float | None:
    stated = next((node["KM"][0] for node in nodes if "KM" in node), "")
    if not stated:
        return None
    if not re.fullmatch(r"[-+]?[0-9]{1,4}([.,][0-9]*)?", stated):
        raise UsageError(f"its komi {stated[:20]!r} is not a number.")
    return float(stated.replace(",", "."))


def _replay(nodes: list[Node], game: Game) -> Iterator[Record]:
    if sum("B" in node or "W" in node for node in nodes) > MAX_MOVES:
        raise UsageError(f"it is over the limit of {MAX_MOVES} moves.")
    record, number = Record.start(game), 0
    for node in nodes:
        if node.keys() & {"AB", "AW", "AE"}:
            if number or "AE" in node or not isinstance(game, Go):
                raise UsageError(
                    f"it edits the board before move {number + 1}. Only Go stones placed before "
                    "the first move are read."
                )
            record = _set_up(record, node)
        for key, colour in (("B", BLACK), ("W", WHITE)):
            for value in node.get(key, ()):
                if value.lower() not in ("resign", "forfeit"):
                    yield record
                    number += 1
                    record = _play(record, colour, value, f"move {number}")
    yield record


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
        return record.play(colour, _move_name(record.table.game, value.lower()))
    except IllegalMove as error:
        raise UsageError(
            f"{what}, {COLOUR_NAMES[colour]}'s [{value[:20]}], is illegal: {error}."
        ) from None


def _move_name(game: Game, value: str) -> str:
    if isinstance(game, Go) and value in ("", "tt"):
        return "pass"
    size = game.board_shape[0]
    if re.fullmatch(r"[a-z]{2}", value):
        column, row = (ord(letter) - ord("a") for letter in value)
        if max(row, column) >= size:
            raise IllegalMove("the point is off the board")
        return game.action_names[row * size + column]
    return value
