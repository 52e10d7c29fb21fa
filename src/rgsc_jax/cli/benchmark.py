"""Time whole runs, and self-play against its network and stock mctx, on this machine."""

import argparse
import platform
from typing import Any

from rgsc_jax.base import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.games import parse_game
from rgsc_jax.settings import RULES, Config, Rule
from rgsc_jax.tools.benchmark import whole_runs

_SUITES = ("memory", "preset", "selfplay", "run")


def add_arguments(parser: Parser) -> None:
    suites = Rule("", "default: all but run", choices=_SUITES)
    parser.add_rule("--suites", suites, nargs="+", default=_SUITES[:-1])
    games = ["othello10", "hex11", "go9"]
    parser.add_argument("--games", nargs="+", metavar="GAME", default=games, help=" ".join(games))
    depth = RULES["search.simulations"]
    parser.add_rule("--simulations", depth, nargs="+", default=[16, 200, 800], help="16 200 800")
    parser.add_rule("--preset", RULES["preset"], default=None)
    parser.add_rule("--workers", RULES["workers"], default=None)
    parser.add_rule("--lanes", RULES["selfplay.lanes"], default=None)
    parser.add_rule("--repeats", Rule(3, "timed calls of each long program (3)", 1, 1000))
    parser.add_rule("--iterations", Rule(1000, "of the memory suite's run (1000)", 1, 10**6))
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    games = [str(parse_game(game)) for game in arguments.games]
    for game in (game for game in games if parse_game(game).has_chance):
        raise UsageError(f"{game} has chance, and the benchmark times games without.")
    tables: dict[str, list[dict[str, Any]]] = {}

    def measure(name: str, suite: Any, *inputs: Any) -> None:
        if name in arguments.suites:
            tables[name] = []
            for row in suite(*inputs):
                shared.note(f"{name}: {' '.join(f'{k}={_cell(v)}' for k, v in row.items())}")
                tables[name].append(row)
            if not arguments.json:
                print(f"\n{name}: {suite.__doc__}")
                cells = ([_cell(x) for x in each.values()] for each in tables[name])
                shared.print_table([list(row), *cells])

    # First, since their processes need the accelerator, which this one keeps once JAX starts.
    measure("memory", whole_runs.memory, arguments.iterations)
    measure("run", whole_runs.run, games, arguments.preset)

    import jax

    from rgsc_jax.base.mesh import idle_devices_note, make_mesh
    from rgsc_jax.settings.presets import default_preset
    from rgsc_jax.tools.benchmark.suites import SUITES, Plan

    preset = arguments.preset or default_preset()[0]
    sizes = arguments.simulations, arguments.repeats, arguments.workers, arguments.lanes
    plan = Plan(preset, games, *sizes)
    workers = arguments.workers or Config.workers
    if idle := idle_devices_note(make_mesh(workers), workers):
        shared.note(f"rgsc: note: {idle}")
    for name, suite in SUITES.items():
        measure(name, suite, plan)
    setting = {"preset": preset, "devices": [device.device_kind for device in jax.devices()]}
    setting |= {"jax": jax.__version__, "python": platform.python_version()}
    if arguments.json:
        shared.print_json(setting | tables)
    else:
        print(f"\nTimes are in microseconds unless named otherwise. {_cell(setting)}")
    return 0


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_cell(x)}" for name, x in value.items())
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)
