"""Train an agent, or resume or extend a run."""

import argparse
import shlex
from pathlib import Path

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
    from rgsc_jax.arena.match import play_match
    from rgsc_jax.arena.network_player import network_player
    from rgsc_jax.arena.player import DevicePlayer, random_policy
    from rgsc_jax.arena.scores import summarise
    from rgsc_jax.cli.progress import TrainingDisplay
    from rgsc_jax.games import make_game
    from rgsc_jax.runs.loop import train
    from rgsc_jax.runs.snapshots import find_snapshot

    with TrainingDisplay(config, reason) as display:
        finished = train(config, arguments.out, display)

    from rgsc_jax.runs.curves import plot_curves

    print(f"Learning curves: {plot_curves(finished)}")
    games = 20 if config.preset == "smoke" else 200
    print(f"Playing {games} games against random play...", flush=True)
    game = make_game(config.game)
    players = network_player(game, find_snapshot(finished)), DevicePlayer("random", random_policy)
    result = summarise(list(play_match(game, *players, games, config.seed)))
    print(
        f"Score against random: {result.score:.1%} (95% interval {result.score_low:.1%} to "
        f"{result.score_high:.1%}; {result.wins} wins, {result.draws} draws, {result.losses} losses)"
    )
    print(f"Try next: rgsc match {shlex.quote(str(finished.path))} alphabeta:2")
    return 0
