"""Show what a run would take, before any hardware is rented."""

import argparse
from typing import Any

from rgsc_jax.cli import shared, train
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.runs.topology import Slice
from rgsc_jax.settings.resolve import resolve


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--topology", metavar="v5e:4x4", help="compile for this TPU slice (needs the tpu extra)"
    )
    shared.add_json_flag(parser)
    train.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    values = train.given_by(arguments)
    target = None if arguments.topology is None else Slice.parse(arguments.topology)
    if target:
        request, reason = resolve(values, default=lambda: ("paper", "the target is a TPU"))
        target.prepare()
        shared.note(f"Compiling for {target.name}; this takes a few minutes.")
    else:
        request, reason = resolve(values)

    from rgsc_jax.runs.plan import make_plan

    plan = make_plan(request, target)
    if arguments.json:
        shared.print_json(plan)
    else:
        shared.print_settings(plan["settings"], reason)
        _print_plan(plan)
    return 0 if plan["fits"] else 1


def _print_plan(plan: dict[str, Any]) -> None:
    from rgsc_jax.training.footprint import format_bytes

    flops = plan["flops"]
    print(f"Devices: {plan['devices']} x {plan['device_kind']}")
    print(f"States per iteration: {plan['states_per_iteration']:,}")
    print(f"Parameters: {plan['parameters']:,}")
    print(
        f"Network FLOPs: {flops['position']:.2e} a position; {flops['total']:.2e} for the run "
        f"({flops['selfplay']:.2e} in self-play, {flops['updates']:.2e} in updates)\n"
    )
    parts = [(name.replace("_", " "), format_bytes(x)) for name, x in plan["memory_bytes"].items()]
    shared.print_table([("Memory per device", "from shapes"), *parts])
    if plan["programs"]:
        rows = [("Compiled program", "memory per chip", "collectives")]
        for name, program in plan["programs"].items():
            if "error" in program:
                rows.append((name, "too large", program["error"]))
            else:
                counts = [f"{count} {kind}" for kind, count in program["collectives"].items()]
                rows.append((name, format_bytes(program["bytes"]), ", ".join(counts) or "none"))
        print()
        shared.print_table(rows)
    if plan["device_bytes"]:
        verdict = "fits" if plan["fits"] else "does not fit"
        print(f"\nIt {verdict} in a device's {format_bytes(plan['device_bytes'])}.")
    for text in plan["warnings"]:
        shared.note(f"rgsc: warning: {text}")
