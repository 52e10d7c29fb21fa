"""Rate and compare runs or a sweep, as one HTML page with PNG, PDF and CSV files."""

import argparse
from typing import Any

from rgsc_jax.base import UsageError, write_output
from rgsc_jax.base.plugins import short_name
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.games import parse_game
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.settings import flag
from rgsc_jax.store import RunDirectory
from rgsc_jax.tools.studies.arms import Arms, Entrant, gather, seeds_of
from rgsc_jax.tools.studies.evaluation import RULES, Evaluation
from rgsc_jax.tools.studies.results import RESULTS, Result, Table, mixtures, read_results, to_csv

_FLAGS = ("games", "simulations", "temperature", "opening_plies")


def add_arguments(parser: Parser) -> None:
    parser.epilog = "The defaults are the sweep file's [report], and then the runs' preset's."
    parser.add_path("directories", "DIR", "a sweep, a run, or many runs", nargs="*")
    parser.add_path("--results", "FILE.csv", "in place of DIR: sweeps' results.csv", nargs="+")
    parser.add_switch("--mixed-code", "pool results that different code has trained")
    parser.add_path("--out", "DIR", "report/ in the first DIR")
    parser.add_argument("--baseline", metavar="ARM", help="default: the sweep's, or AlphaZero")
    text = "for the last snapshots (alphabeta:2)"
    parser.add_argument("--opponents", nargs="*", metavar="PLAYER", help=text)
    parser.add_argument("--positions", nargs="*", metavar="DIR", help="sets from `rgsc probe`")
    shared.add_match_flags(parser, *_FLAGS)
    parser.add_rule("--last-only", RULES["last_only"], default=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    names = *_FLAGS, "opponents", "last_only", "positions"
    flags = {k: x for k, x in vars(arguments).items() if k in names and x is not None}
    if bool(arguments.directories) == bool(arguments.results):
        raise UsageError("give directories of runs, or --results with tables, but not both.")
    if arguments.results and flags:
        raise UsageError(f"--results plays no game. Leave out {flag(next(iter(flags)))}.")
    no_runs: tuple[dict[str, Arms], Evaluation, list[str]] = {}, Evaluation(), []
    games, evaluation, notes = no_runs if arguments.results else _runs(arguments, flags)
    rows = read_results(arguments.results or [])
    if arguments.results and not rows:
        raise UsageError(f"{arguments.results[0]} has no rows yet.")
    home = arguments.results[0].parent if arguments.results else arguments.directories[0]
    out = arguments.out or home / "report"

    from rgsc_jax.tools.studies.pooled import Pool
    from rgsc_jax.tools.studies.report import claim_report, write_report

    claim_report(out, {*map(short_name, games), *(x.game for x in rows)}, from_runs=bool(games))
    entrants = [(game, x) for game, arms in games.items() for own in arms.values() for x in own]
    notes += _mixtures(rows or [_blank_row(*x) for x in entrants], arguments.mixed_code)
    if games:
        rows = _measured(games, evaluation)
        write_output(out / RESULTS, to_csv([x._asdict() for x in rows]))
    pool = Pool(rows, arguments.baseline or (entrants[0][1].arm if entrants else None))
    notes, tables = [*notes, *pool.notes()], [*pool.tables()]
    if games:
        tables.append(_listing(entrants, evaluation))
    runs = {
        short_name(game): {arm: [x.snapshot.run for x in own] for arm, own in arms.items()}
        for game, arms in games.items()
    }
    page = write_report(pool, tables, notes, runs, out)  # first, since a pipe may close
    for text in notes:
        shared.note(f"rgsc: note: {text}")
    for table in tables:
        print(table.caption)
        shared.print_table(table.rows)
        print()
    print(f"Report: {page}")
    return 0


def _runs(
    arguments: argparse.Namespace, flags: dict[str, Any]
) -> tuple[dict[str, Arms], Evaluation, list[str]]:
    games, stored, notes = gather(arguments.directories, arguments.baseline)
    evaluation = Evaluation.of(stored.given() | Evaluation.of(flags).given())
    for game, arms in games.items():
        if evaluation.opponents or not parse_game(game).solo:
            parse_players(evaluation.opponents_in(game), game)  # a wrong name is refused now
        settings = evaluation.match_settings(next(seeds_of(arms))[0].snapshot.run.config.preset)
        if settings.opening_plies == 0 and not settings.temperature:
            raise UsageError(
                "from the empty board at temperature 0, a match is one game over and over. Add "
                "--temperature 1, or leave out --opening-plies 0."
            )
    # A sweep's own sets may be for games that it has not reached, or that were run elsewhere.
    evaluation.check_sets(games, every_game=bool(flags.get("positions")))
    return games, evaluation, notes


def _blank_row(game: str, x: Entrant) -> Result:
    """With the digests that its rows will have, so that a mixture is refused before any game."""
    run, code = x.snapshot.run, RunDirectory(x.snapshot.run.path).trained_by()
    return Result(short_name(game), run.config.seed, x.arm, "", "", 0, 1, x.settings, code, "")


def _mixtures(rows: list[Result], allowed: bool) -> list[str]:
    for text in (*mixtures(rows, "settings"), *mixtures(rows, "match")):
        raise UsageError(f"{text} Report on each table by itself.")
    notes = list(mixtures(rows, "code"))
    if notes and not allowed and len({x[:3] for x in rows}) > 1:
        raise UsageError(f"{notes[0]} If both train alike, add --mixed-code.")
    return notes


def _measured(games: dict[str, Arms], evaluation: Evaluation) -> list[Result]:
    shared.share_the_accelerator()
    from rgsc_jax.tools.studies.measuring import measure_seed

    seeds, curves = [x for arms in games.values() for x in seeds_of(arms)], not evaluation.last_only
    with shared.termination_as_interrupt():
        each = shared.with_progress(seeds, len(seeds), "Measuring each seed")
        return [row for entrants in each for row in measure_seed(entrants, evaluation, curves)]


def _listing(entrants: list[tuple[str, Entrant]], evaluation: Evaluation) -> Table:
    rows = [
        (x.arm, short_name(game), str(run.config.seed), run.config.grow, str(x.snapshot))
        for game, x in entrants
        for run in [x.snapshot.run]
    ]
    x = evaluation.match_settings(entrants[0][1].snapshot.run.config.preset)
    start = "the empty board" if x.opening_plies == 0 else "varied starts"
    search = "the runs' own" if x.simulations is None else x.simulations
    caption = (
        f"The snapshots that were measured, each time in {x.games} games from {start}, with "
        f"{search} simulations at temperature {x.temperature:g}."
    )
    return Table(caption, [("Arm", "Game", "Seed", "Smaller boards", "Snapshot"), *rows])
