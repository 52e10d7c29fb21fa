"""Rate and compare runs or a sweep, as one HTML page with PNG, PDF and CSV files."""

import argparse
from typing import Any

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path, check_writable
from rgsc_jax.base.plugins import short_name
from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.settings.schema import flag
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.tools.studies.arms import gather
from rgsc_jax.tools.studies.evaluation import RULES, Evaluation
from rgsc_jax.tools.studies.results import mixtures, read_results

_FLAGS = ("games", "simulations", "temperature", "opening_plies")


def add_arguments(parser: Parser) -> None:
    parser.epilog = "The defaults are the sweep file's [report], and then the runs' preset's."
    parser.add_argument(
        "directories", nargs="*", metavar="DIR", type=as_path, help="a sweep, a run, or many runs"
    )
    parser.add_argument(
        "--results",
        nargs="+",
        metavar="FILE.csv",
        type=as_path,
        help="in place of DIR: the results.csv of sweeps",
    )
    parser.add_argument(
        "--mixed-code", action="store_true", help="pool results that different code has trained"
    )
    parser.add_argument("--out", metavar="DIR", type=as_path, help="report/ in the first DIR")
    parser.add_argument("--baseline", metavar="ARM", help="default: the sweep's, or AlphaZero")
    parser.add_argument(
        "--opponents", nargs="*", metavar="PLAYER", help="for the last snapshots (alphabeta:2)"
    )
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
    return _from_results(arguments) if arguments.results else _from_runs(arguments, flags)


def _from_results(arguments: argparse.Namespace) -> int:
    rows = read_results(arguments.results)
    if not rows:
        raise UsageError(f"{arguments.results[0]} has no rows yet.")
    for text in (*mixtures(rows, "settings"), *mixtures(rows, "match")):
        raise UsageError(f"{text} Report on each table by itself.")
    notes = list(mixtures(rows, "code"))
    if notes and not arguments.mixed_code:
        raise UsageError(f"{notes[0]} If both train alike, add --mixed-code.")
    out = arguments.out or arguments.results[0].parent / "report"
    check_writable(out, "--out")

    from rgsc_jax.tools.studies.pooled import Pool
    from rgsc_jax.tools.studies.report import write_pooled_report

    pool = Pool(rows, arguments.baseline)
    notes += pool.notes()
    for text in notes:
        shared.note(f"rgsc: note: {text}")
    for table in pool.tables():
        print(table.caption)
        shared.print_table(table.rows)
        print()
    print(f"Report: {write_pooled_report(pool, notes, out)}")
    return 0


def _from_runs(arguments: argparse.Namespace, flags: dict[str, Any]) -> int:
    comparisons, stored = gather(arguments.directories, arguments.baseline)
    evaluation = Evaluation.of(stored.given() | Evaluation.of(flags).given())
    boards = [comparison for comparison in comparisons if not comparison.solo]
    opposed = boards or (comparisons if evaluation.opponents else [])
    opponents = {x.game: parse_players(evaluation.opponents_in(x.game), x.game)[0] for x in opposed}
    all_settings = [evaluation.match_settings(x.runs[0].config.preset) for x in comparisons]
    if any(x.opening_plies == 0 and not x.temperature for x in all_settings):
        raise UsageError(
            "from the empty board at temperature 0, a match is one game over and over. Add "
            "--temperature 1, or leave out --opening-plies 0."
        )
    for x in comparisons if evaluation.last_only else ():
        if len({find_snapshot(run).states for run in x.runs}) > 1:
            raise UsageError(
                f"the runs of {x.game} have played different numbers of states, so their last "
                "snapshots do not compare. Finish them, or add --last-only false."
            )
    # A sweep's own sets may be for games that it has not reached, or that were run elsewhere.
    evaluation.check_sets([x.game for x in comparisons], every_game=bool(flags.get("positions")))
    out = arguments.out or arguments.directories[0] / "report"
    check_writable(out, "--out")
    shared.share_the_accelerator()

    from rgsc_jax.tools.studies.findings import examined, measure
    from rgsc_jax.tools.studies.pooled import Pool
    from rgsc_jax.tools.studies.report import difference_table, write_report

    for text in comparisons[0].notes:
        shared.note(f"rgsc: note: {text}")
    all_findings = []
    for comparison, settings in zip(comparisons, all_settings, strict=True):
        game = short_name(comparison.game)
        shared.note(f"{game}: rating {len(comparison.runs)} runs")
        with shared.termination_as_interrupt():
            rivals = opponents.get(comparison.game, [])
            all_findings.append(
                measure(
                    comparison, settings, rivals, shared.with_progress, bool(evaluation.last_only)
                )
            )
        if len(comparison.arms) > 1:
            print(f"{game}: differences from {comparison.baseline}, over seeds")
            shared.print_table(difference_table(all_findings[-1]))
    pool = Pool([row for x in comparisons for row in examined(x, evaluation)])
    for text in pool.notes():
        shared.note(f"rgsc: note: {text}")
    print(f"Report: {write_report(all_findings, pool, out)}")
    return 0
