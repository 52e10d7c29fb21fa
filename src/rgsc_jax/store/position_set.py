"""A set of hard positions: the directory that `rgsc probe` writes. Free of JAX."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base import UsageError, write_atomically
from rgsc_jax.base.files import read_text
from rgsc_jax.games import parse_game

POSITIONS = "positions.json"
PARTS = "training", "held-out"  # the names of its records
_FORMAT = 1


class Position(NamedTuple):
    """Values are the mover's, from −1 to 1."""

    moves: tuple[int, ...]  # from the initial position
    key: tuple[int, ...]  # the two words that decide all chance in its game
    then: tuple[int, ...]  # the next few moves of that game, which do not end it
    origin: int  # the number of that game. Positions of one game are not independent
    source: str  # how it was found
    held_out: bool  # if so, training never starts from it
    played: int  # the probed network's move
    value: float  # and its value
    judged: dict[int, float]  # a deep search's value of each legal move

    @property
    def better(self) -> int:
        return max(self.judged, key=lambda move: (self.judged[move], move == self.played))

    @property
    def best_value(self) -> float:
        return max(self.judged.values())

    def cost_of(self, move: int) -> float:
        """The value that it gives away. One that was not judged, or resigning, is the worst."""
        return self.best_value - self.judged.get(move, -1.0)

    @property
    def cost(self) -> float:
        return self.cost_of(self.played)


class PositionSet(NamedTuple):
    game: str
    about: dict[str, Any]  # the player, and what the probe saw
    positions: Sequence[Position]  # the costliest first

    def is_of(self, game: str) -> bool:
        return _board(self.game) == _board(game)


def is_set(path: Path) -> bool:
    return (path / POSITIONS).is_file() or (path.name == POSITIONS and path.is_file())


def write_set(directory: Path, found: PositionSet) -> None:
    head = json.dumps({"format": _FORMAT, "game": found.game, "about": found.about})[:-1]
    lines = ",\n".join(json.dumps(x._asdict(), separators=(",", ":")) for x in found.positions)
    write_atomically(directory / POSITIONS, f'{head}, "positions": [\n{lines}\n]}}\n')


def read_set(path: Path, game: str | None = None) -> PositionSet:
    """From its directory or its file. With `game`, it must be a set of that game."""
    if not is_set(path):
        raise UsageError(f"{path} has no {POSITIONS}. Give a directory that `rgsc probe` wrote.")
    file = path / POSITIONS if path.is_dir() else path
    try:
        stored = json.loads(read_text(file, max_megabytes=64))
        if float(str(stored["format"])) > _FORMAT:  # as text, no number is too large
            raise UsageError(f"{file} was written by a later rgsc-jax. Upgrade to read it.")
        numbered = enumerate(stored["positions"], 1)
        positions = [_position(f"{file}, position {n}", x) for n, x in numbered]
        found = PositionSet(str(stored["game"]), dict(stored["about"]), positions)
    except json.JSONDecodeError as error:
        advice = "Is it cut short, or a comma left over?"
        raise UsageError(f"{file} is not JSON: {error}. {advice}") from None
    except KeyError as error:
        raise UsageError(f"{file} lacks a field {error}.") from None
    except (AttributeError, TypeError, ValueError, RecursionError) as error:
        raise UsageError(f"{file} is damaged ({error}). `rgsc probe` makes a new set.") from None
    if game and not found.is_of(game):
        raise UsageError(f"{path} holds positions of {found.game}, and not of {game}.")
    return found


def _board(game: str) -> str:
    """A user's game is known by its class, since its file may have moved with the set."""
    name = parse_game(game)
    return name.source.rpartition(":")[2] if name.family == "own" else name.board


def _position(place: str, fields: dict[str, Any]) -> Position:
    def numbers(x: Any, end: int) -> bool:
        return isinstance(x, list) and all(type(y) is int and 0 <= y < end for y in x)

    def values(*x: Any) -> bool:
        return all(type(y) in (int, float) and abs(y) <= 1.001 for y in x)

    x = Position(*(fields[name] for name in Position._fields))  # a user's own notes are left out
    judged = {int(move): value for move, value in x.judged.items()}
    judged_soundly = numbers([*judged], 2**15) and values(*judged.values())
    for name, wanted, sound in (
        ("moves", "a list of actions", numbers(x.moves, 2**15)),
        ("then", "a list of actions", numbers(x.then, 2**15)),
        ("key", "two whole numbers", numbers(x.key, 2**32) and len(x.key) == 2),
        ("origin", "a whole number", type(x.origin) is int),
        ("held_out", "true or false, with no quotes", type(x.held_out) is bool),
        ("value", "from -1 to 1", values(x.value)),
        ("judged", "actions with values from -1 to 1", judged_soundly),
        ("played", "one of the judged actions", x.played in judged),
    ):
        if not sound:
            raise UsageError(f"{place}: {name} must be {wanted}, not {str(fields[name])[:40]}.")
    return x._replace(moves=tuple(x.moves), key=tuple(x.key), then=tuple(x.then), judged=judged)
