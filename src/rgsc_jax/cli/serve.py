"""Open a local page with a run's buffer and curves, and play its snapshots."""

import argparse
import contextlib
import os
import sys
import webbrowser

from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.growth import check_plays
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.snapshot_names import is_shipped, shipped_run
from rgsc_jax.store.run import load_run


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "run", metavar="RUN", help="a run directory, which may still be training, or reference"
    )
    parser.add_argument("--game", help="needed for reference, or for another size")
    port = Rule(0, "on 127.0.0.1; 0 is any free one (8765, if that is free)", 0, 65535)
    parser.add_rule("--port", port, default=None)
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(arguments: argparse.Namespace) -> int:
    watched = load_run(shipped_run(arguments.game) if is_shipped(arguments.run) else arguments.run)
    game = watched.config.game_name
    if arguments.game and str(parse_game(arguments.game)) != watched.config.game:
        check_plays(watched.config, game := str(parse_game(arguments.game)), watched.path)

    from rgsc_jax.tools.web.server import HOST, listen, make_server

    with listen(arguments.port) as listener, shared.termination_as_interrupt():
        if hasattr(os, "nice"):  # a run that trains on this machine comes first
            os.nice(5)
        server = make_server(watched, listener, game)
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        print(f"{watched.path} is at {address} until Ctrl-C.", flush=True)
        if not arguments.no_browser and _at_a_desktop():
            with contextlib.suppress(webbrowser.Error):
                webbrowser.open(address)
        server.serve_forever()
    return 0


def _at_a_desktop() -> bool:
    """Elsewhere `webbrowser` would start a text browser in this terminal."""
    has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    return bool(has_screen) and sys.stdout.isatty()
