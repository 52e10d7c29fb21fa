"""How a report measures strength. Free of JAX."""

import dataclasses
import functools
import itertools
import json
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rgsc_jax.base import UsageError, unknown
from rgsc_jax.base.files import digest
from rgsc_jax.games import parse_game
from rgsc_jax.play.players.names import MATCH_RULES, MatchSettings
from rgsc_jax.settings import Rule
from rgsc_jax.store.position_set import PositionSet, read_set

_AS_IN_THE_PAPER = {"games": 200, "simulations": 400, "temperature": 1.0, "opening_plies": 0}
RULES = MATCH_RULES | {"last_only": Rule(False, "play only the last snapshots, with no curves")}
_BY_PRESET: dict[str, dict[str, Any]] = {
    "smoke": {"games": 8},
    "cpu": {"games": 40},
    "fast": {"games": 200},
    "paper": _AS_IN_THE_PAPER,
    "finetune": _AS_IN_THE_PAPER,
}
_LISTS = {"opponents": "uct:100", "positions": "sets/go9"}
_ALL_PAIRS = 5


def pairs_of(arms: list[str]) -> list[tuple[str, str]]:
    """Those that are compared: all, or with many arms each with the first, the baseline."""
    pairs = list(itertools.combinations(arms, 2))
    return pairs if len(arms) <= _ALL_PAIRS else pairs[: len(arms) - 1]


@functools.cache
def _set_digest(path: str) -> str:
    return digest(json.dumps(read_set(Path(path)).positions).encode())


@dataclass(frozen=True)
class Evaluation:
    """What is None follows the runs' preset, so that it is scaled down with them."""

    games: int | None = None
    simulations: int | None = None
    temperature: float | None = None
    opponents: tuple[str, ...] | None = None
    opening_plies: int | None = None
    last_only: bool | None = None
    positions: tuple[str, ...] | None = None  # sets of `rgsc probe`, each for its own game

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Evaluation":
        names, given = [field.name for field in dataclasses.fields(cls)], {}
        for name, value in values.items():
            if name not in names:
                raise unknown("report setting", name, names)
            if value is None:
                continue
            if name not in _LISTS:
                given[name] = RULES[name].check(f"report.{name}", value)
            elif isinstance(value, list | tuple) and all(isinstance(x, str) for x in value):
                given[name] = tuple(map(os.path.expanduser, value))
            else:
                raise UsageError(f'report.{name} must be like ["{_LISTS[name]}"], not {value!r}.')
        evaluation = cls(**given)
        evaluation.match_settings("cpu")  # an odd number of games is refused now
        return evaluation

    def given(self) -> dict[str, Any]:
        return {name: x for name, x in dataclasses.asdict(self).items() if x is not None}

    def digest(self) -> str:
        """Of all that decides a seed's rows in `results.csv`."""
        given = {name: x for name, x in self.given().items() if name != "last_only"}
        if self.positions:  # by their content, which is the same on every machine
            given["positions"] = sorted(map(_set_digest, self.positions))
        return digest(json.dumps(given, sort_keys=True).encode())

    def sets_in(self, game: str) -> dict[Path, PositionSet]:
        found = {Path(path): read_set(Path(path)) for path in self.positions or ()}
        return {path: x for path, x in found.items() if x.is_of(game)}

    def check_sets(self, games: Collection[str], every_game: bool) -> None:
        """Without `every_game`, these are a part of a study, and a set may be for another part."""
        used = {path for game in games for path in self.sets_in(game)}
        for path in (x for x in map(Path, self.positions or ()) if every_game and x not in used):
            game = read_set(path).game
            raise UsageError(f"{path} holds positions of {game}, which no run plays.")
        if len({path.name for path in used}) < len(used):
            raise UsageError("two sets of positions have one name. Rename one.")

    def opponents_in(self, game: str) -> tuple[str, ...]:
        usual = "random" if parse_game(game).has_chance else "alphabeta:2"
        return (usual,) if self.opponents is None else self.opponents

    def match_settings(self, preset: str) -> MatchSettings:
        given = {name: x for name, x in self.given().items() if name in MATCH_RULES}
        values = _BY_PRESET[preset] | given
        if not values.get("temperature") and "opening_plies" not in given:
            values.pop("opening_plies", None)  # with no noise, only openings vary the games
        return MatchSettings(**values)
