"""Be a GTP engine, for Sabaki, GoGui or HexGui."""

import argparse
import contextlib
import sys

from rgsc_jax.base.errors import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.store.run import Snapshot


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help="a run, reference, or a built-in player")
    parser.add_argument("--game", help="needed when the player is not a run, or for another size")
    shared.add_match_flags(parser, "simulations", "temperature", "seed")


def run(arguments: argparse.Namespace) -> int:
    settings = shared.match_settings(arguments)
    if arguments.player.strip().lower().startswith("gtp:"):
        raise UsageError(f"{arguments.player} speaks GTP already. Give its command to the GUI.")
    (spec,), name = parse_players([arguments.player], arguments.game)
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.games.game import Game
    from rgsc_jax.play.gtp.client import check_has_gtp
    from rgsc_jax.play.gtp.engines import NetworkEngine, PlayerEngine
    from rgsc_jax.play.gtp.server import GtpServer
    from rgsc_jax.play.named_players import open_players

    game = make_game(name).without_move_limit()
    check_has_gtp(game)
    with contextlib.ExitStack() as stack:
        chooser: NetworkEngine | PlayerEngine
        if isinstance(spec, Snapshot):
            from rgsc_jax.play.players.analyst import Analyst

            def engine_for(game: Game) -> NetworkEngine:
                search = settings.simulations_for([spec]), settings.temperature
                return NetworkEngine(Analyst.of(game, spec), *search, settings.seed)

            chooser = engine_for(game)
            resize = engine_for if spec.run.config.network.any_size else None
        else:
            (player,) = stack.enter_context(open_players(game, [spec], settings))
            chooser, resize = PlayerEngine(player, settings.seed), None
        lines = (line.decode(errors="replace") for line in sys.stdin.buffer)
        for reply in GtpServer(game, chooser, shared.note, resize).serve(lines):
            print(reply, end="", flush=True)
    return 0
