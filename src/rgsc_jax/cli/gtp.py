"""Be a GTP engine, for Sabaki, GoGui or HexGui."""

import argparse
import sys

from rgsc_jax.base.errors import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.players.names import Named, common_game, parse_player


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help="a run, or a built-in player")
    parser.add_argument("--game", help="needed when the player is not a run")
    shared.add_match_flags(parser, "simulations", "temperature", "seed")
    parser.add_argument(
        "--any-komi", action="store_true", help="accept a komi that the player does not play for"
    )


def run(arguments: argparse.Namespace) -> int:
    settings, spec = shared.match_settings(arguments), parse_player(arguments.player)
    if isinstance(spec, Named) and spec.kind == "gtp":
        raise UsageError(f"{spec} speaks GTP already. Give its command to the GUI itself.")
    name = common_game([spec], arguments.game)

    from rgsc_jax.arena.named_players import open_players
    from rgsc_jax.games import make_game
    from rgsc_jax.gtp.client import check_has_gtp
    from rgsc_jax.gtp.server import GtpServer

    game = make_game(name).without_move_limit()
    check_has_gtp(game)
    with open_players(game, [spec], settings) as (player,):
        server = GtpServer(game, player, settings.seed, arguments.any_komi, shared.note)
        for reply in server.serve(line.decode(errors="replace") for line in sys.stdin.buffer):
            print(reply, end="", flush=True)
    return 0
