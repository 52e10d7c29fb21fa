"""Open a local page with a run's buffer, curves and blind spots, and play its snapshots."""

import argparse
import contextlib
import os
import sys
import tempfile
import webbrowser
from pathlib import Path

from rgsc_jax.base import as_path
from rgsc_jax.base.plugins import is_reference
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.games import parse_game
from rgsc_jax.settings import Rule, check_plays
from rgsc_jax.settings.snapshot_names import is_shipped, shipped_run
from rgsc_jax.store import Run, load_run
from rgsc_jax.store.position_set import is_set, read_set


def add_arguments(parser: Parser) -> None:
    text = "a run, which may still be training, reference, or a set from `rgsc probe`"
    parser.add_argument("run", metavar="RUN", help=text)
    parser.add_path("--positions", "DIR", "a set to show (the run's --starts)")
    parser.add_argument("--game", help="needed for reference, or for another size")
    port = Rule(0, "on 127.0.0.1; 0 is any free one (8765, if that is free)", 0, 65535)
    parser.add_rule("--port", port, default=None)
    parser.add_switch("--no-browser", "only print the address")


def run(arguments: argparse.Namespace) -> int:
    watched, game, positions = _chosen(arguments.run, arguments.game, arguments.positions)

    from rgsc_jax.tools.web.server import listen, make_server

    with listen(arguments.port) as listener, shared.termination_as_interrupt():
        if hasattr(os, "nice"):  # a run that trains on this machine comes first
            os.nice(5)
        server, address = make_server(watched, listener, game, positions)
        print(f"{watched.path} is at {address} until Ctrl-C.", flush=True)
        # By way of a private file, since every user can read a browser's command line.
        with tempfile.NamedTemporaryFile("w", suffix=".html") as way:
            print(f'<meta http-equiv="refresh" content="0;url={address}">', file=way, flush=True)
            if not arguments.no_browser and _at_a_desktop():
                with contextlib.suppress(webbrowser.Error):
                    webbrowser.open(Path(way.name).as_uri())
            server.serve_forever()
    return 0


def _chosen(text: str, asked: str | None, positions: Path | None) -> tuple[Run, str, Path | None]:
    """The run, the game and the set to show. A set by itself brings the player that was probed."""
    if is_set(as_path(text)):
        found = read_set(positions := as_path(text))
        text = str(found.about.get("player")).rsplit("@", 1)[0]
        asked = asked or (None if is_reference(found.game) else found.game)
    watched = load_run(shipped_run(asked) if is_shipped(text) else text)
    game, starts = watched.config.game_name, watched.config.starts
    if asked and str(parse_game(asked)) != watched.config.game:
        check_plays(watched.config, game := str(parse_game(asked)), watched.path)
    elif positions is None and starts and is_set(as_path(starts)):
        positions = as_path(starts)
    if positions is not None:
        read_set(positions, game)
    return watched, game, positions


def _at_a_desktop() -> bool:
    """Elsewhere `webbrowser` would start a text browser in this terminal."""
    has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    return bool(has_screen) and sys.stdout.isatty()
