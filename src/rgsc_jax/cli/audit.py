"""Check a Connect Four or small Hex network against the exact answers."""

import argparse
from pathlib import Path
from typing import Any

from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.players.names import check_moves_fix_positions, common_game
from rgsc_jax.settings.rule import Rule
from rgsc_jax.store.run import parse_snapshot

_TITLES = {"restart": "restart states", "played": "played states"}


def add_arguments(parser: Parser) -> None:
    parser.add_argument("run", metavar="RUN", help="DIR or DIR@ITERATION")
    parser.add_argument(
        "--positions", metavar="FILE", type=Path, help="Connect Four, in Pons's format"
    )
    parser.add_rule(
        "--count", Rule(1000, "positions in each set that is generated (1000)", 1, 100_000)
    )
    shared.add_match_flags(parser, "simulations", "seed")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, snapshot = shared.match_settings(arguments), parse_snapshot(arguments.run)
    game, simulations = common_game([snapshot]), settings.simulations_for([snapshot])
    check_moves_fix_positions(game)
    shared.share_the_accelerator()

    from rgsc_jax.play.audit import Audit

    audit = Audit(snapshot, simulations, arguments.count, settings.seed)
    positions, restarts = audit.positions(arguments.positions), audit.restarts()
    source = str(arguments.positions or "random games")
    if arguments.json:
        context = {
            "player": str(snapshot),
            "game": game,
            "simulations": simulations,
            "source": source,
        }
        shared.print_json(context | positions | {"restarts": restarts})
        return 0

    print(f"{snapshot} at {game}, searching {simulations} simulations; 95% intervals in brackets")
    sets = {source: positions} | {
        _TITLES[name]: report for name, report in (restarts or {}).items()
    }
    for title, report in sets.items():
        print(
            f"\n{title}: {report['positions']} positions ({report['distinct']} distinct) at a mean "
            f"ply of {report['mean_ply']:.1f}. A move can throw the result away in "
            f"{report['critical']}; a random move keeps it "
            f"{report['random_keeps_result']:.1%} of the time."
        )
        rows = [_row(name, report[name]) for name in ("network", "search") if name in report]
        shared.print_table(
            [("", "keeps the result", "where it can be lost", "value's squared error"), *rows]
        )
    if not restarts:
        print(
            "\nNo restart states: the method has none, or this is not the run's latest checkpoint."
        )
    return 0


def _row(name: str, x: dict[str, Any]) -> tuple[str, ...]:
    return (
        name,
        f"{x['keeps_result']:.1%} [{x['keeps_result_low']:.1%}, {x['keeps_result_high']:.1%}]",
        "-" if x["keeps_result_critical"] is None else f"{x['keeps_result_critical']:.1%}",
        f"{x['value_mse']:.3f} [{x['value_mse_low']:.3f}, {x['value_mse_high']:.3f}]",
    )
