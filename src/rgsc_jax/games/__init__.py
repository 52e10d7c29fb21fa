"""Pgx environments, each with its symmetries, move notation and longest game."""

import functools
import importlib.util

import jax

from rgsc_jax.base import plugins, runtime  # noqa: F401 - it must come before Pgx starts JAX
from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.connect4 import Connect4
from rgsc_jax.games.contract import check_contract
from rgsc_jax.games.game import Game
from rgsc_jax.games.go import Go
from rgsc_jax.games.gomoku import Gomoku
from rgsc_jax.games.hex import Hex
from rgsc_jax.games.minatar import MinAtar
from rgsc_jax.games.othello import Othello
from rgsc_jax.games.pgx_games import PgxGame
from rgsc_jax.settings.game_names import GameName, parse_game


def make_game(name: str) -> Game:
    """The game of that name: always the same object, so that compiled programs are shared."""
    parsed = parse_game(name)
    if parsed.family == "own":
        return _own(parsed.source, plugins.load_class(parsed.source, Game))
    return _make(parsed)


@functools.cache
def _own(reference: str, kind: type) -> Game:
    with jax.enable_x64(False):
        with plugins.blaming(reference, f"make {reference} with no arguments"):
            game = kind()
        with plugins.blaming(reference, f"play {reference}"):
            check_contract(game)
    return game


@functools.cache
def _make(name: GameName) -> Game:
    match name.family:
        case "go":
            return Go(name.size, name.komi)
        case "othello":
            return Othello(name.size)
        case "hex":
            return Hex(name.size, swap=not name.noswap)
        case "gomoku":
            return Gomoku(name.size)
        case "connect":
            return Connect4()
        case "pgx":
            return PgxGame(name.source)
        case _:
            return _pacman() if name.source == "pacman" else MinAtar(name.source)


def _pacman() -> Game:
    if not all(map(importlib.util.find_spec, ("jumanji", "tree"))):
        raise UsageError('pacman needs Jumanji. Install it with: pip install ".[pacman]"')
    from rgsc_jax.games.pacman import Pacman

    return Pacman()
