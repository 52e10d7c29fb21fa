"""`rgsc audit` on a set of positions: several players side by side."""

import argparse
from typing import Any

from rgsc_jax.base.plugins import is_reference
from rgsc_jax.cli import shared
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.store.position_set import read_set

_PARTS = {"held_out": "Held out from training", "training": "The part that --starts trains on"}
_HEADING = "cost of its move", "blunders", "value's error", "worst tenth"


def run(arguments: argparse.Namespace) -> int:
    path, settings = arguments.positions, shared.match_settings(arguments, simulations=0)
    found = read_set(path)
    board = None if is_reference(found.game) else found.game
    specs, name = parse_players(arguments.players, arguments.game or board)
    read_set(path, name)
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.play.blind_spots.probe import BAD_MOVE
    from rgsc_jax.play.blind_spots.scoring import Examiner, summarise_errors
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
    def cell(name: str, form: str) -> str:
        mean, low, high = (f"{report[name + x]:{sign}{form}}" for x in ("", "_low", "_high"))
        return f"{mean} [{low}, {high}]"

    forms = {"cost": ".2f", "blunders": ".0%", "value_error": ".2f"}
    return [cell(name, form) if name in report else "-" for name, form in forms.items()]
