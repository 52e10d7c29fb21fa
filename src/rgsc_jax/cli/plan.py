"""Show what a run would take, before any hardware is rented."""

import argparse
from typing import Any

from rgsc_jax.base.files import claim
from rgsc_jax.cli import shared, train
from rgsc_jax.cli.shared import Parser
from rgsc_jax.settings.request import resolve
from rgsc_jax.tools.plans.topology import parse_topology

_PROGRAMS = "selfplay", "update", "report", "reanalyse", "gate"


def add_arguments(parser: Parser) -> None:
    text = "compile for this TPU slice, or for GPUs such as a100:8 or a100-40gb:8"
    parser.add_argument("--topology", metavar="v5e:4x4", help=text)
    parser.add_path("--hlo", "DIR", "write the programs' text there")
    shared.add_json_flag(parser)
    train.add_arguments(parser)
    parser.brief = None


def run(arguments: argparse.Namespace) -> int:
    values = train.given_by(arguments)
    target = None if arguments.topology is None else parse_topology(arguments.topology)
    if arguments.hlo:
        claim(arguments.hlo, (f"{x}.txt" for x in _PROGRAMS), "--hlo")
    if target:
        request, reason = resolve(values, lambda: ("paper", f"the target is a {target.kind}"))
        target.prepare()
        shared.note(f"Compiling for {target.name}; this takes a few minutes.")
    else:
        shared.share_the_accelerator()
        request, reason = resolve(values)

    from rgsc_jax.tools.plans.plan import make_plan

    plan = make_plan(request, target, arguments.hlo)
    if arguments.json:
        shared.print_json(plan)
    else:
        _print_settings(plan["settings"], reason)
        _print_plan(plan)
    return 0 if plan["fits"] else 1


def _print_settings(settings: dict[str, Any], preset_reason: str) -> None:
    print(f"Preset {settings['preset']} ({preset_reason})")
    sections = {name: x for name, x in settings.items() if isinstance(x, dict)}
    used = {
        "gate": settings["gate"]["games"],
        "finetune": settings["init_from"],
        "supervised": settings["records"],
        "muzero": settings["agent"] == "muzero",
    }
    for title, values in {"run": settings, **sections}.items():
        if not used.get(title, True):
            continue
        pairs = (f"{name}={x}" for name, x in values.items() if name not in sections and x != "")
        print(f"  {title:<9}{' '.join(pairs)}")


def _print_plan(plan: dict[str, Any]) -> None:
    from rgsc_jax.run.failures import format_bytes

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
    turns = {"One simulation": plan["simulation"], "One turn of ended games": plan["ended_game"]}
    for title, x in ((title, x) for title, x in turns.items() if x):
        cycles = x["cycles"] and f"{x['cycles']:,} cycles, {x['network_share']:.0%} in convolutions"
        print(
            f"{title}: {x['kernels']} kernels, besides {x['dynamic_loops']} loops of "
            f"varying length; {format_bytes(x['copied_bytes'])} copied"
            + (f"; the compiler estimates {cycles}" if cycles else "")
        )
    if plan["loops"]:
        loops = [
            ("  " * x["depth"] + x["scope"].replace("_", " "), x["turns"] or "varies", x["kernels"])
            for x in plan["loops"]
        ]
        print()
        shared.print_table([("Loop of self-play", "turns", "kernels in a turn"), *loops])
        print(f"One move: {plan['move_kernels']:,} kernels, besides loops of varying length.")
    if plan["device_bytes"]:
        verdict = "fits" if plan["fits"] else "does not fit"
        print(f"\nIt {verdict} in the {format_bytes(plan['device_bytes'])} that JAX gets.")
    for text in plan["warnings"]:
        shared.warn(text)
