"""Players as users name them. Free of JAX."""

import os
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from rgsc_jax.base.errors import UsageError, unknown
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.growth import check_plays
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import MAX_SIMULATIONS
from rgsc_jax.settings.snapshot_names import REFERENCE, is_shipped, split_snapshot
from rgsc_jax.store.run import Snapshot, parse_snapshot

PLAYERS_HELP = (
    "reference, random, uct:N, alphabeta:DEPTH, solver, gtp:COMMAND, DIR or DIR@ITERATION"
)
NETWORK_HELP = "reference, or a run: DIR or DIR@ITERATION"
_LEVELS = {"uct": Rule(1000, "", 1, MAX_SIMULATIONS), "alphabeta": Rule(2, "", 1, 12)}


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
    if kind == "gtp" and colon:
        return Named(kind, argument)
    if kind in _LEVELS:
        rule = _LEVELS[kind]
        if not re.fullmatch(r"[0-9]{1,18}", argument):
            raise UsageError(f"{kind} needs a whole number, such as {kind}:{rule.default}.")
        return Named(kind, str(rule.check(f"the number in {text}", int(argument))))
    if "/" not in text and not Path(split_snapshot(text)[0]).is_dir():
        levelled = (f"{name}:{argument or 2}" for name in (*_LEVELS, "gtp"))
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


def check_moves_fix_positions(name: str) -> None:
    if parse_game(name).has_chance:
        raise UsageError(
            f"{name} has chance, so its moves do not fix a position, which this needs. "
            "`rgsc match` plays it, and `load_agent` acts in it."
        )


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
    if Named("solver") in specs:
        return "connect4"
    advice = f"Add one, such as --game {example}."
    raise UsageError(f"no player is a run, so the game is not known. {advice}")
