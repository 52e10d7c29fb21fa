"""Be a GTP engine, for Sabaki, GoGui or HexGui."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from rgsc_jax.base import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.games import make_game
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.store import Snapshot


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help="a run, reference, or a built-in player")
    parser.add_argument("--game", help="needed when the player is not a run, or for another size")
    shared.add_match_flags(parser, "simulations", "temperature", "seed")


def run(arguments: argparse.Namespace) -> int:
    with engine(arguments) as (game, chooser, resize):
        from rgsc_jax.play.engines.gtp_client import check_has_gtp
        from rgsc_jax.play.engines.gtp_server import GtpServer

        check_has_gtp(game)
        for reply in GtpServer(game, chooser, shared.note, resize).serve(commands()):
            print(reply, end="", flush=True)
    return 0


def commands() -> Iterator[str]:
    return (line.decode(errors="replace") for line in sys.stdin.buffer)


@contextlib.contextmanager
def engine(arguments: argparse.Namespace, **defaults: Any) -> Iterator[tuple[Any, Any, Any]]:
    """The game, what chooses its moves, and what makes that for another size, if it can."""
    settings = shared.match_settings(arguments, **defaults)
    if (kind := arguments.player.strip().lower()[:4]) in ("gtp:", "uci:"):
        speaks = f"{arguments.player} speaks {kind[:3].upper()} already"
        raise UsageError(f"{speaks}. Give its command to the GUI.")
    (spec,), name = parse_players([arguments.player], arguments.game)
    shared.share_the_accelerator()

    from rgsc_jax.play.engines.thinking import NetworkEngine, PlayerEngine
    from rgsc_jax.play.named_players import open_players

    game = make_game(name).without_move_limit()
    if not isinstance(spec, Snapshot):
        with open_players(game, [spec], settings) as (player,):
            yield game, PlayerEngine(player, settings.seed), None
        return
    from rgsc_jax.play.players.analyst import Analyst

    def engine_for(game: Any) -> NetworkEngine:
        search = settings.simulations_for([spec]), settings.temperature
        return NetworkEngine(Analyst.of(game, spec), *search, settings.seed)

    yield game, engine_for(game), engine_for if spec.run.config.network.any_size else None
