"""Score players on a set from `rgsc probe`, or a Connect Four or small Hex run by a solver."""

import argparse
from typing import Any

from rgsc_jax.base.errors import UsageError
from rgsc_jax.cli import audit_set, shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.players.names import (
    PLAYERS_HELP,
    check_moves_fix_positions,
    common_game,
    parse_network,
)
from rgsc_jax.settings.rule import Rule
from rgsc_jax.store.position_set import is_set

_TITLES = {"restart": "restart states", "played": "played states"}


def add_arguments(parser: Parser) -> None:
    parser.epilog = "On a set, --simulations is 0 by default: the networks alone are scored."
    parser.add_argument("players", nargs="+", metavar="PLAYER", help=PLAYERS_HELP)
    parser.add_argument("--game", help="needed for reference, or for another size")
    text = "a set's directory, or a file of Connect Four positions in Pons's format"
    parser.add_path("--positions", "PATH", text)
    parser.add_rule("--count", Rule(1000, "positions in each generated set (1000)", 1, 100_000))
    shared.add_match_flags(parser, "simulations", "seed")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.positions and not arguments.positions.exists():
        raise UsageError(f"there is no {arguments.positions}. Check the path of --positions.")
    if arguments.positions and (arguments.positions.is_dir() or is_set(arguments.positions)):
        return audit_set.run(arguments)
    if len(arguments.players) > 1:
        raise UsageError("several players need --positions DIR, a set that `rgsc probe` wrote.")
    settings = shared.match_settings(arguments)
    snapshot, game = parse_network(arguments.players[0], arguments.game)
    game, simulations = common_game([snapshot], game), settings.simulations_for([snapshot])
    check_moves_fix_positions(game)
    shared.share_the_accelerator()

    from rgsc_jax.play.audit import Audit

    audit = Audit(snapshot, game, simulations, arguments.count, settings.seed)
    positions, restarts = audit.positions(arguments.positions), audit.restarts()
    source = str(arguments.positions or "random games")
    if arguments.json:
        context = {"player": str(snapshot), "game": game, "simulations": simulations}
        shared.print_json(context | {"source": source, **positions, "restarts": restarts})
        return 0

    print(f"{snapshot} at {game}, searching {simulations} simulations; 95% intervals in brackets")
    sets = {source: positions} | {_TITLES[name]: x for name, x in (restarts or {}).items()}
    for title, report in sets.items():
        print(
            f"\n{title}: {report['positions']} positions ({report['distinct']} distinct) at a mean "
            f"ply of {report['mean_ply']:.1f}. A move can throw the result away in "
            f"{report['critical']}; a random move keeps it "
            f"{report['random_keeps_result']:.1%} of the time."
        )
        rows = [_row(name, report[name]) for name in ("network", "search") if name in report]
        heading = "", "keeps the result", "where it can be lost", "value's squared error"
        shared.print_table([heading, *rows])
    if not restarts:
        print("\nNo restart states: the method has none, or this is not the latest checkpoint.")
    return 0


def _row(name: str, x: dict[str, Any]) -> tuple[str, ...]:
    return (
        name,
        f"{x['keeps_result']:.1%} [{x['keeps_result_low']:.1%}, {x['keeps_result_high']:.1%}]",
        "-" if x["keeps_result_critical"] is None else f"{x['keeps_result_critical']:.1%}",
        f"{x['value_mse']:.3f} [{x['value_mse_low']:.3f}, {x['value_mse_high']:.3f}]",
    )
