"""A match as users ask for it: the players' names, and the settings. Free of JAX."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from rgsc_jax.base import UsageError, unknown
from rgsc_jax.games import parse_game
from rgsc_jax.settings import MAX_SIMULATIONS, Rule, check_plays, flag
from rgsc_jax.settings.schema import MAX_SEED
from rgsc_jax.settings.snapshot_names import REFERENCE, is_shipped, split_snapshot
from rgsc_jax.settings.values import check_pairs
from rgsc_jax.store import Snapshot, parse_snapshot

PLAYERS_HELP = "reference, random, uct:N, alphabeta:DEPTH, solver, gtp:COMMAND, uci:COMMAND"
PLAYERS_HELP += ", DIR or DIR@ITERATION"
NETWORK_HELP = "reference, or a run: DIR or DIR@ITERATION"
_LEVELS = {"uct": Rule(1000, "", 1, MAX_SIMULATIONS), "alphabeta": Rule(2, "", 1, 12)}
MATCH_RULES = {
    "games": Rule(200, "games, an even number unless at odds", 1, 1_000_000),
    "simulations": Rule(
        0, "a network's search; 0 is its raw policy (default: as in training)", 0, MAX_SIMULATIONS
    ),
    "temperature": Rule(0.0, "as --search.temperature; at 0 a network always plays its best move"),
    "seed": Rule(0, "seed of the openings and of every random choice", 0, MAX_SEED),
    "opening_plies": Rule(
        0, "random moves that open a game (default: the fewest that vary every pair)"
    ),
    "contempt": Rule(
        0, "as --search.contempt, for the first player; every network then uses PUCT", 0, 10**9
    ),
    "rollout_weight": Rule(
        0.0, "as --search.rollout-weight, for the first player (default: as in training)", 0, 1
    ),
    "handicap": Rule(0, "stones that the first player gives in Go, always as White", 0, 9),
    "start": Rule(
        "", "games begin where a record ends; of several, from both sides", verbatim=True
    ),
    "fen": Rule("", "chess or shogi: the position from which to begin", verbatim=True),
    "timeout": Rule(120.0, "seconds to wait for each reply of an engine", 0, 1e6, above_low=True),
}


class Named(NamedTuple):
    """A player that is not a run, such as `uct:100`."""

    kind: str
    argument: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{self.argument}" if self.argument else self.kind


Spec = Named | Snapshot


def parse_players(
    players: Sequence[str | PathLike[str]], game: str | type | None = None, solo: bool = False
) -> tuple[list[Spec], str]:
    """The players, and the one game that they and `--game` agree on."""
    specs = [_parse(player) for player in players]
    if Named(REFERENCE) in specs:
        runs = [x.run.config.game_name for x in specs if isinstance(x, Snapshot)]
        game = game or next(iter(runs), None)
        reference = parse_snapshot(REFERENCE, game)
        specs = [reference if spec == Named(REFERENCE) else spec for spec in specs]
    return specs, solo_game(specs[0], game) if solo else common_game(specs, game)


def parse_network(
    player: str | PathLike[str], game: str | type | None = None
) -> tuple[Snapshot, str]:
    """A player that must be a trained network, and its game of one or two players."""
    spec = _parse(player)
    if isinstance(spec, Named):
        if spec.kind != REFERENCE:
            raise UsageError(f"{spec} has no network. Give {NETWORK_HELP}.")
        spec = parse_snapshot(REFERENCE, game)
    return spec, _agreed_game([spec], game, example="go9")


def _parse(player: str | PathLike[str]) -> Spec:
    if not isinstance(player, str | PathLike):
        raise UsageError(f"{player!r} is not a player. A player is {PLAYERS_HELP}.")
    text = os.fspath(player)
    kind, colon, argument = text.partition(":")
    kind, argument = kind.strip().lower(), argument.strip()
    if not isinstance(player, str):
        return parse_snapshot(text)
    if is_shipped(text):
        return Named(REFERENCE)
    if kind in ("random", "solver") and not colon:
        return Named(kind)
    if kind in ("gtp", "uci") and colon:
        return Named(kind, argument)
    if kind in _LEVELS:
        rule = _LEVELS[kind]
        if not re.fullmatch(r"[0-9]{1,18}", argument):
            raise UsageError(f"{kind} needs a whole number, such as {kind}:{rule.default}.")
        return Named(kind, str(rule.check(f"the number in {text}", int(argument))))
    if "/" not in text and not Path(split_snapshot(text)[0]).is_dir():
        levelled = (f"{name}:{argument or 2}" for name in (*_LEVELS, "gtp", "uci"))
        known = [REFERENCE, "random", "solver", *levelled]
        raise unknown("player", text, known, f"A player is {PLAYERS_HELP}.")
    return parse_snapshot(text)


def common_game(specs: Sequence[Spec], asked: str | type | None = None) -> str:
    """The one game of two players that the players and `--game` agree on."""
    name = _agreed_game(specs, asked, example="othello8")
    if parse_game(name).solo:
        raise UsageError(
            f"{name} has one player, and this needs a board game of two. `rgsc evaluate` and "
            "`rgsc report` measure its return."
        )
    return name


def solo_game(spec: Spec, asked: str | type | None = None) -> str:
    """The one-player game that the player and `--game` agree on."""
    name = _agreed_game([spec], asked, example="minatar-breakout")
    if not parse_game(name).solo:
        raise UsageError(f"{name} has two players, and so no return. Use `rgsc match`.")
    if isinstance(spec, Named) and spec.kind != "random":
        raise UsageError(f"{spec} does not play one-player games. Give a run, or random.")
    return name


def _agreed_game(specs: Sequence[Spec], asked: str | type | None, example: str) -> str:
    runs = [x.run for x in specs if isinstance(x, Snapshot)]
    named = {run.config.game for run in runs}
    if asked is not None and (len(named) > 1 or str(parse_game(asked)) not in named):
        game = str(parse_game(asked))
    else:
        game = next((run.config.game_name for run in runs), "")
        if len({parse_game(run.config.game_name).board for run in runs}) > 1:
            listing = ", ".join(f"{run.path} is {run.config.game_name}" for run in runs)
            raise UsageError(
                f"the games differ: {listing}. Networks that fit any size meet on the board that "
                "--game names."
            )
    for run in runs:
        check_plays(run.config, game, run.path)
    if game:
        return game
    for kind in {x.kind for x in specs if isinstance(x, Named)} & {"solver", "uci"}:
        return "connect4" if kind == "solver" else "pgx:chess"
    advice = f"Add one, such as --game {example}."
    raise UsageError(f"no player is a run, so the game is not known. {advice}")


@dataclass(frozen=True)
class MatchSettings:
    """`MATCH_RULES` explains each."""

    games: int = MATCH_RULES["games"].default
    simulations: int | None = None
    temperature: float = MATCH_RULES["temperature"].default
    seed: int = MATCH_RULES["seed"].default
    opening_plies: int | None = None
    timeout: float = MATCH_RULES["timeout"].default
    contempt: int = 0
    rollout_weight: float | None = None
    handicap: int = 0
    start: str = ""
    fen: str = ""

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None:
                value = MATCH_RULES[field.name].check(flag(field.name), getattr(self, field.name))
                object.__setattr__(self, field.name, value)
        if len(given := [flag(x) for x in ("handicap", "start", "fen") if getattr(self, x)]) > 1:
            raise UsageError(f"games begin from {given[0]} or from {given[1]}. Leave one out.")
        if not given:
            check_pairs("games", self.games)

    def simulations_for(self, specs: Sequence[Spec]) -> int:
        """One number for all the networks that meet: by default the most that any trained with."""
        trained = (x.run.config.search.simulations for x in specs if isinstance(x, Snapshot))
        return max(trained, default=0) if self.simulations is None else self.simulations
