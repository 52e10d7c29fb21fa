"""Write a network as StableHLO or ONNX, for use without this package."""

import argparse
import importlib.util
import json

from rgsc_jax.base import UsageError, write_output
from rgsc_jax.base.files import claim
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import NETWORK_HELP, parse_network


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help=NETWORK_HELP)
    parser.add_argument("--game", help="needed for reference, or for another size")
    text = "ONNX if it ends in .onnx (the onnx extra), else StableHLO; FILE.json describes it"
    parser.add_path("--out", "FILE", text, required=True)


def run(arguments: argparse.Namespace) -> int:
    (snapshot, game), out = parse_network(arguments.player, arguments.game), arguments.out
    onnx = out.suffix.lower() == ".onnx"
    if onnx and not importlib.util.find_spec("jax2onnx"):
        raise UsageError('ONNX needs a converter. Install it with: pip install ".[onnx]"')
    if out.is_dir():
        raise UsageError(f"{out} is a directory. Give --out a file, such as network.stablehlo.")
    claim(out.parent, [out.name, f"{out.name}.json"], "--out")
    shared.share_the_accelerator()

    from rgsc_jax.tools.export import Export

    export, described = Export(snapshot, game), out.with_name(f"{out.name}.json")
    data = export.onnx() if onnx else export.stablehlo()
    write_output(out, data)
    write_output(described, json.dumps(export.description(), indent=2) + "\n")
    print(f"Wrote {snapshot} as {'ONNX' if onnx else 'StableHLO'} to {out}.")
    print(f"Its planes, outputs and actions are described in {described}.")
    return 0
