"""Find positions that a network gets wrong, and write them as a set."""

import argparse
import collections
import time
from collections.abc import Callable, Iterator
from typing import Any

from rgsc_jax.base import UsageError, make_directory
from rgsc_jax.base.files import claim
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import NETWORK_HELP, common_game, parse_network
from rgsc_jax.settings import MAX_SIMULATIONS, Rule
from rgsc_jax.settings.snapshot_names import SHIPPED
from rgsc_jax.store.position_set import PARTS, is_set, write_set


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help=NETWORK_HELP)
    parser.add_path("--out", "DIR", "for the set", required=True)
    parser.add_argument("--game", help="needed for reference")
    parser.add_rule("--minutes", Rule(5.0, "about how long it takes (5)", 0, 10_000, True))
    depth = Rule(1, "the judge's search after each legal move (16 to 128)", 1, MAX_SIMULATIONS)
    parser.add_rule("--simulations", depth, default=None)
    parser.add_rule("--show", Rule(3, "how many of the worst positions are printed (3)", 0, 1000))
    shared.add_match_flags(parser, "seed")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    snapshot, name = parse_network(arguments.player, arguments.game)
    out, name = arguments.out, common_game([snapshot], name)
    claim(out, [f"{part}.{x}" for part in PARTS for x in ("sgf", "pgn")], "--out")
    if is_set(out):
        raise UsageError(f"{out} holds a set already. Give another --out, or remove it.")
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.games.records.reader import check_has_records
    from rgsc_jax.play.probe import Probe, as_text, write_as_records

    if (game := make_game(name)).has_records:
        check_has_records(game)
    probe = Probe(snapshot, name, getattr(arguments, "seed", 0), _progress(arguments.minutes))
    found = probe.run(arguments.minutes, arguments.simulations)
    if snapshot.run.path.parent != SHIPPED:  # so that the page finds it from any directory
        found.about["player"] = f"{snapshot.run.path.absolute()}@{snapshot.iteration}"
    make_directory(out, "--out")
    write_set(out, found)
    if found.positions:
        write_as_records(out, game, found.positions)
    summary = {"game": name, "out": str(out), "positions": len(found.positions)} | found.about
    summary["held_out"] = sum(x.held_out for x in found.positions)
    summary["sources"] = dict(collections.Counter(x.source for x in found.positions))
    if arguments.json:
        shared.print_json(summary)
        return 0
    if worst := found.positions[: arguments.show]:
        key = "X is Black. " * game.is_of_stones
        print(f"The worst positions. {key}Values run from -1 to +1 for the mover.\n")
        print("\n\n".join(as_text(game, worst)), end="\n\n")
    print("\n".join(_describe(summary)))
    if found.positions:
        source, starts = shared.as_argument(arguments.player), shared.as_argument(out)
        print(f"Try next: rgsc train --init-from {source} --method rgsc --starts {starts}", end="")
        print(f" --game {shared.as_argument(name)}" if arguments.game else "")
    return 0


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    for rival, x in summary["losses"].items():
        yield f"With no search it lost {x['lost']:,} of {x['games']:,} games to {rival}."
    yield (
        f"Of {summary['judged']:,} suspect positions, a search of {summary['simulations']} "
        f"simulations after each move confirmed {summary['positions']:,}. They are in "
        f"{summary['out']}, and {summary['held_out']:,} are held out from training."
    )
    yield from (f"  {count:,} {source}" for source, count in summary["sources"].items())


def _progress(minutes: float) -> Callable[[str], None]:
    """A line for each new step, and every ten seconds within one."""
    started = last = time.monotonic()
    step = ""

    def tell(text: str) -> None:
        nonlocal last, step
        now, words = time.monotonic(), text.partition(":")[0]
        if words != step or now - last > 10:
            shared.note(f"[{(now - started) / 60:.1f} of {minutes:g} min] {text}")
            last, step = now, words

    return tell
