"""Train an agent, or resume or extend a run."""

import argparse
import shlex
from pathlib import Path

import rgsc_jax
from rgsc_jax.cli.match import describe
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.settings.resolve import resolve
from rgsc_jax.settings.schema import RULES, flag


def add_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s --game GAME --method METHOD [options]"
    parser.epilog = "Flags override the file, which overrides the preset."
    parser.add_argument(
        "--out", metavar="DIR", help="run directory (runs/GAME-METHOD-PRESET-seedN)"
    )
    parser.add_argument("--config", metavar="FILE.toml", type=Path, help="settings, named as below")
    for name, rule in RULES.items():
        parser.add_rule(flag(name), rule, dest=name, default=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    overrides = {name: value for name, value in vars(arguments).items() if name in RULES}
    config, reason = resolve(arguments.config, overrides)

    from rgsc_jax import runtime

    runtime.set_up()
    from rgsc_jax.cli.progress import TrainingDisplay
    from rgsc_jax.runs.loop import train

    with TrainingDisplay(config, reason) as display:
        finished = train(config, arguments.out, display)

    from rgsc_jax.runs.curves import plot_curves

    print(f"Learning curves: {plot_curves(finished)}")
    print("Score against random:", flush=True)
    games = 20 if config.preset == "smoke" else 200
    print(describe(rgsc_jax.match(finished.path, "random", games=games, seed=config.seed)))
    print(f"Try next: rgsc match {shlex.quote(str(finished.path))} alphabeta:2")
    return 0
