"""Score players on a set from `rgsc probe`, or a Connect Four or small Hex run by a solver."""

import argparse
from typing import Any

from rgsc_jax.base import UsageError
from rgsc_jax.base.plugins import is_reference
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import PLAYERS_HELP, common_game, parse_network, parse_players
from rgsc_jax.settings import Rule
from rgsc_jax.store.position_set import is_set, read_set

_TITLES = {"restart": "restart states", "played": "played states"}
_PARTS = {"held_out": "Held out from training", "training": "The part that --starts trains on"}
_HEADING = "cost of its move", "blunders", "value's error", "worst tenth"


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
        return _on_a_set(arguments)
    if len(arguments.players) > 1:
        raise UsageError("several players need --positions DIR, a set that `rgsc probe` wrote.")
    settings = shared.match_settings(arguments)
    snapshot, game = parse_network(arguments.players[0], arguments.game)
    game, simulations = common_game([snapshot], game), settings.simulations_for([snapshot])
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
    critical = "-" if x["keeps_result_critical"] is None else f"{x['keeps_result_critical']:.1%}"
    return name, _cell(x, "keeps_result", ".1%"), critical, _cell(x, "value_mse", ".3f")


def _on_a_set(arguments: argparse.Namespace) -> int:
    path, settings = arguments.positions, shared.match_settings(arguments, simulations=0)
    found = read_set(path)
    board = None if is_reference(found.game) else found.game
    specs, name = parse_players(arguments.players, arguments.game or board)
    read_set(path, name)
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.play.examiner import BAD_MOVE, Examiner, summarise_errors
    from rgsc_jax.play.named_players import open_players

    examiner = Examiner(make_game(name), found.positions, path)
    with open_players(make_game(name), specs, settings) as players:
        errors = [examiner.errors(examiner.ask(x, settings.seed)) for x in players]
    reports: list[dict[str, Any]] = [{"player": str(spec)} for spec in specs]
    counts = {}
    for part in _PARTS:
        chosen = [i for i, x in enumerate(found.positions) if x.held_out == (part == "held_out")]
        own = [{measure: x[chosen] for measure, x in each.items()} for each in errors]
        counts[part], origins = len(chosen), [found.positions[i].origin for i in chosen]
        for index, report in enumerate(reports):
            first = own[0] if index else None
            report[part] = summarise_errors(own[index], first, origins) if chosen else None
    if arguments.json:
        context = {"game": name, "source": str(path), "simulations": settings.simulations}
        counts = {"positions": len(found.positions), **counts}
        shared.print_json(context | counts | {"players": reports})
        return 0

    print(f"{path}: {name}, found for {found.about.get('player')}. 95% intervals in brackets.")
    print(
        f"Networks search {settings.simulations} simulations. A blunder costs {BAD_MOVE} or more."
    )
    for part, title in ((x, title) for x, title in _PARTS.items() if counts[x]):
        print(f"\n{title}: {counts[part]:,} positions")
        named = [(x["player"], x[part]) for x in reports]
        rows = [(name, *_cells(x, ""), f"{x['worst_tenth']:.2f}") for name, x in named]
        for player, x in named[1:]:
            rows.append((f"{player} less the first", *_cells(x["less_the_first"], "+"), ""))
        shared.print_table([("", *_HEADING), *rows])
    return 0


def _cells(report: dict[str, Any], sign: str) -> list[str]:
    forms = {"cost": ".2f", "blunders": ".0%", "value_error": ".2f"}
    return [_cell(report, x, sign + form) if x in report else "-" for x, form in forms.items()]


def _cell(report: dict[str, Any], name: str, form: str) -> str:
    return "{} [{}, {}]".format(*(format(report[name + x], form) for x in ("", "_low", "_high")))
