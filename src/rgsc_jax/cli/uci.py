"""Be a chess engine, for any GUI that speaks UCI."""

import argparse

from rgsc_jax.cli import gtp, shared
from rgsc_jax.cli.shared import Parser


def add_arguments(parser: Parser) -> None:
    parser.epilog = "A network searches until its time is up, for 256 --simulations at the most."
    parser.add_argument("player", metavar="PLAYER", help="a run of chess, or a built-in player")
    parser.add_argument("--game", default="pgx:chess", help=argparse.SUPPRESS)
    shared.add_match_flags(parser, "simulations", "temperature", "seed")


def run(arguments: argparse.Namespace) -> int:
    with gtp.engine(arguments, simulations=256) as (game, chooser, _):
        from rgsc_jax.play.engines.uci_client import check_has_uci
        from rgsc_jax.play.engines.uci_server import UciServer

        check_has_uci(game)
        # In one write, since two threads speak.
        server = UciServer(game, chooser, lambda x: print(f"{x}\n", end="", flush=True))
        server.serve(gtp.commands())
    return 0
