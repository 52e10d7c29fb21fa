"""Train an agent, or resume or extend a run."""

import argparse
from typing import Any

import rgsc_jax
from rgsc_jax.base import UsageError, as_path
from rgsc_jax.cli import evaluate, shared
from rgsc_jax.cli.match import describe
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import MatchSettings, Named
from rgsc_jax.run.peers import PEER_TIMEOUT, Peers
from rgsc_jax.run.wandb_log import WandbLog, check_wandb
from rgsc_jax.settings import RULES, Rule, flag
from rgsc_jax.settings.remarks import EXAMPLE_GAME, grouped_settings
from rgsc_jax.settings.request import resolve
from rgsc_jax.settings.rule import OWN
from rgsc_jax.store import Run, RunDirectory, find_snapshot
from rgsc_jax.store.config_file import given_values

_HELP = """usage: rgsc train --game GAME --method METHOD [options]

Train an agent by self-play. Run the same command again to resume it.

  --game GAME        go9, othello10, hex11, connect4, pgx:2048, or FILE.py:CLASS
  --method METHOD    where games begin: rgsc, alphazero, go-exploit, and others
  --preset NAME      the size of the run: smoke, cpu, fast, paper or finetune
                     (default: cpu, or paper on a GPU or TPU)
  --minutes N        train for about this long (default: the preset decides)
  --iterations N     or for this many rounds of self-play and learning
  --seed N           (default: 0)
  --out DIR          (default: runs/GAME-METHOD-PRESET-seedN)
  --init-from RUN    begin with a trained network: a run, or reference
  --starts DIR       also restart from positions that `rgsc probe` has found
  --config FILE      settings in TOML, which flags override
  --help-all         every setting, such as --search.simulations, in groups

examples:
  rgsc train --game hex5 --method rgsc --preset smoke    # check an installation
  rgsc train --game othello10 --method rgsc              # minutes on a laptop
  rgsc train --init-from reference --game go13 --method rgsc --minutes 30
"""


def add_arguments(parser: Parser) -> None:
    parser.brief = _HELP
    parser.usage = "%(prog)s --game GAME --method METHOD [options]"
    parser.epilog = "Flags override the file, which overrides the preset."
    text = "a directory (runs/GAME-METHOD-PRESET-seedN) or gs://BUCKET/NAME; alone, it resumes"
    parser.add_argument("--out", metavar="DIR", help=text)
    parser.add_argument("--config", metavar="FILE.toml", help="settings, named as below")
    minutes = Rule(1.0, "set --iterations so that the run takes about this long", 0, 10**7, True)
    parser.add_rule("--minutes", minutes, default=None)
    add_setting_flags(parser)
    add_wandb_flag(parser)
    parser.add_switch("--no-final-match", "skip the closing comparison with random")
    parser.add_switch("--distributed", "let JAX find the other hosts (TPU pod, Slurm)")
    parser.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    parser.add_rule("--num-processes", Rule(1, "processes in all", 1, 65536), default=None)
    parser.add_rule("--process-id", Rule(0, "this one's number, from 0", 0, 65535), default=None)
    parser.add_rule("--peer-timeout", PEER_TIMEOUT)


def add_setting_flags(parser: Parser) -> None:
    parser.add_help_all(f"also list every setting, with its default for {EXAMPLE_GAME}")
    for title, settings in grouped_settings("cpu", "paper"):
        group, unset = parser.add_argument_group(title), argparse.SUPPRESS
        for name, rule, values in settings:
            each = ", ".join(f"{x} in {preset}" for preset, x in values.items())
            default = values["cpu"] if len(set(values.values())) == 1 else each
            text = rule.help.replace("%", "%%") + f" (default: {default})" * bool(values)
            parser.add_rule(flag(name), rule, group, dest=name, default=unset, help=text)


def add_wandb_flag(parser: Parser) -> None:
    text = "also log to Weights & Biases (the wandb extra)"
    parser.add_argument("--wandb", metavar="PROJECT", help=text)


def flagged_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {k: x for k, x in vars(arguments).items() if k in RULES or k.startswith(OWN)}


def given_by(arguments: argparse.Namespace) -> dict[str, Any]:
    """Flags that do not say which run they mean go on with the one in `--out`."""
    file, flagged = arguments.config, flagged_settings(arguments)
    complete = "method" in flagged and flagged.keys() & {"game", "init_from"}
    if file is None and arguments.out and not complete:
        directory = RunDirectory(as_path(arguments.out))
        if directory.config.exists():
            file = directory.config
            directory.read_config()  # a file that is cut short is named, and not filled in
        elif directory.checkpoints.exists():
            raise UsageError(f"{directory.config} is missing. Put it back to resume that run.")
    return given_values(file, flagged)


def run(arguments: argparse.Namespace) -> int:
    values = given_by(arguments)
    if arguments.minutes and "iterations" in flagged_settings(arguments):
        raise UsageError("--minutes sets the iterations. Leave out it or --iterations.")
    if arguments.wandb is not None:
        check_wandb(arguments.wandb)
    place = arguments.coordinator, arguments.num_processes, arguments.process_id
    peers = Peers(arguments.distributed, *place, arguments.peer_timeout)
    if not peers.wanted:
        finished = _train(values, arguments)
        _plot(finished)
        if not arguments.no_final_match:
            _compare_with_random(finished)
            _suggest(finished, "uct:100" if finished.config.has_chance else "alphabeta:2")
        return 0

    from rgsc_jax.base import processes
    from rgsc_jax.run import cluster

    try:
        cluster.join(peers)
        finished = _train(values, arguments)
    except BaseException as error:
        cluster.leave(getattr(error, "status", 1))
        raise
    if processes.is_leader():  # no match, which would keep every other host waiting
        _plot(finished)
        _suggest(finished, "random")
    return 0


def _compare_with_random(finished: Run) -> None:
    config = finished.config
    games = 20 if config.preset == "smoke" else 200
    if not config.solo:
        print("Score against random:", flush=True)
        print(describe(rgsc_jax.match(finished.path, "random", games=games, seed=config.seed)))
        return
    from rgsc_jax.play.named_players import mean_return

    settings, limit = MatchSettings(seed=config.seed), config.selfplay.time_limit
    for title, spec in ("This run", find_snapshot(finished)), ("Random play", Named("random")):
        print(f"{title}:", flush=True)
        print(evaluate.describe(mean_return(config.game_name, spec, settings, games, limit)))


def _suggest(finished: Run, opponent: str) -> None:
    path, solo = shared.as_argument(finished.path), finished.config.solo
    print("Try next:", f"rgsc report {path}" if solo else f"rgsc match {path} {opponent}")


def _train(values: dict[str, Any], arguments: argparse.Namespace) -> Run:
    from rgsc_jax.base import processes
    from rgsc_jax.run.minutes import TimeBudget

    budget = arguments.minutes and TimeBudget(arguments.minutes)
    request, reason = processes.together(lambda: resolve(values))
    from rgsc_jax.cli.progress import TrainingDisplay
    from rgsc_jax.run.loop import train

    with WandbLog(arguments.wandb) as log, TrainingDisplay(reason, log) as display:
        return train(request, arguments.out, display, budget)


def _plot(finished: Run) -> None:
    from rgsc_jax.tools.figures import plot_curves

    print(f"Learning curves: {plot_curves(finished)}")
