"""Rate the snapshots of one or more runs on one Elo scale."""

import argparse
import dataclasses

from rgsc_jax.base import UsageError, write_atomically, write_output
from rgsc_jax.base.files import claim
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import MATCH_RULES, common_game
from rgsc_jax.settings import Rule
from rgsc_jax.store import Snapshot, find_snapshot, load_run, parse_snapshot

_GAMES = dataclasses.replace(MATCH_RULES["games"], default=40, help="games in each pairing (40)")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN", help="run directories of one game")
    parser.add_rule("--games", _GAMES)
    shared.add_match_flags(parser, "simulations", "temperature", "seed", "opening_plies")
    text = "default: AlphaZero's snapshot at mid-run"
    parser.add_argument("--anchor", metavar="DIR@ITERATION", help=text)
    parser.add_rule("--anchor-elo", Rule(1000.0, "the anchor's rating (1000)", -1e6, 1e6))
    parser.add_path("--plot", "FILE", "PNG, PDF or SVG (elo.png in the first run)")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = shared.match_settings(arguments)
    loaded = {x.path.resolve(): x for x in map(load_run, arguments.runs)}
    name = common_game([find_snapshot(x) for x in loaded.values()])
    runs = [[Snapshot(x, iteration) for iteration in x.snapshots] for x in loaded.values()]
    snapshots = [snapshot for one_run in runs for snapshot in one_run]
    if len(snapshots) < 2:
        raise UsageError("there is only one snapshot to rate. Train further, or add a run.")
    anchor = None
    if arguments.anchor:
        asked = parse_snapshot(arguments.anchor)
        if asked.run.path.resolve() not in loaded:
            raise UsageError(f"the anchor {asked} is not in a rated run. Add {asked.run.path}.")
        anchor = Snapshot(loaded[asked.run.path.resolve()], asked.iteration)
    plot = arguments.plot or snapshots[0].run.path / "elo.png"
    if plot.suffix.lower() not in (".png", ".pdf", ".svg") or plot.is_dir():
        raise UsageError(f"--plot {plot} must name a .png, .pdf or .svg file.")
    claim(plot.parent, [plot.name] * bool(arguments.plot), "--plot")  # elo.png is the run's own
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.play.ratings import MatchStore, default_anchor, rate, schedule
    from rgsc_jax.tools.figures import plot_ratings

    anchor, simulations = anchor or default_anchor(runs), settings.simulations_for(snapshots)
    pairings, store = schedule(runs), MatchStore(make_game(name), settings, simulations)
    shared.note(f"{len(snapshots)} snapshots, {len(pairings)} pairings of {settings.games} games")
    matches = {x: store.pairs(*x) for x in shared.with_progress(pairings, len(pairings), "Playing")}
    for path in store.unsaved:
        shared.note(f"rgsc: note: {path} cannot be written to, so its games were not kept.")
    ratings = rate(snapshots, matches, anchor, arguments.anchor_elo)
    title = f"{name}, {simulations} simulations; {anchor} fixed at {arguments.anchor_elo:g}"
    write = write_output if arguments.plot else write_atomically
    write(plot, plot_ratings(ratings, title, plot.suffix[1:].lower()))

    if arguments.json:
        shared.print_json({
            "game": name,
            "simulations": simulations,
            "anchor": str(anchor),
            "pairings": len(pairings),
            "games": len(pairings) * settings.games,
            "new_games": store.games_played,
            "plot": str(plot),
            "ratings": [dataclasses.asdict(rating) for rating in ratings],
        })  # fmt: skip
        return 0
    print(title)
    rows = [("snapshot", "states", "Elo", "95% interval", "games")]
    for x in ratings:
        elo = f"{x.elo:.0f}", f"{x.elo_low:.0f} to {x.elo_high:.0f}"
        rows.append((f"{x.run}@{x.iteration}", f"{x.states:,}", *elo, str(x.games)))
    shared.print_table(rows)
    print(f"{store.games_played} new games. Plot: {plot}")
    return 0
