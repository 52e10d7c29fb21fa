"""Train every run of a sweep file, here or on Slurm. Run it again to resume."""

import argparse
import collections
import functools
from pathlib import Path

from rgsc_jax.base import UsageError, make_directory
from rgsc_jax.base.files import is_remote
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.cli.train import add_setting_flags, add_wandb_flag, flagged_settings
from rgsc_jax.games import parse_game
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.run.wandb_log import check_wandb
from rgsc_jax.settings import Rule
from rgsc_jax.tools.studies.launchers import Local
from rgsc_jax.tools.studies.results import RESULTS, add_results, read_results
from rgsc_jax.tools.studies.slurm import Slurm, asks_for_gpus
from rgsc_jax.tools.studies.sweep import TABLED, run_sweep, survey
from rgsc_jax.tools.studies.sweep_file import MAX_RUNS, describe_growth, read_sweep


def add_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s FILE.toml [options]"
    parser.epilog = "A setting's flag overrides the file, for every run."
    parser.add_path("file", "FILE.toml")
    parser.add_path("--out", "DIR", "runs/FILE, or runs/FILE-PRESET")
    jobs = Rule(1, "runs at once (1; with --slurm, all)", 1, MAX_RUNS)
    parser.add_rule("--jobs", jobs, default=None)
    parser.add_rule("--seeds", Rule(1, "run seeds 0 to N - 1", 1, MAX_RUNS), default=None)
    parser.add_switch("--slurm", "a job per run (the slurm extra)")
    parser.add_switch("--dry-run", "check and list the runs")
    text = "tables of this sweep from elsewhere: their seeds are skipped, and their rows kept"
    parser.add_path("--results", "FILE.csv", text, nargs="+", default=[])
    add_wandb_flag(parser)
    add_setting_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    import jax

    # Loading a user's class starts JAX, and the accelerators must stay free for the runs.
    jax.config.update("jax_platforms", "cpu")
    overrides = flagged_settings(arguments)
    sweep = read_sweep(arguments.file, overrides, arguments.seeds)
    name = "-".join(filter(None, [arguments.file.stem, overrides.get("preset")]))
    out = arguments.out or Path("runs") / name
    if is_remote(out):
        raise UsageError("a sweep keeps its logs on a file system. Give a local or mounted --out.")
    if arguments.wandb is not None:
        check_wandb(arguments.wandb)
    table = read_results([*[out / RESULTS] * (out / RESULTS).exists(), *arguments.results])
    games = {x.game for x in sweep.trials}
    for game in (x for x in games if not parse_game(x).solo):
        parse_players(sweep.evaluation.opponents_in(game), game)  # a wrong name is refused now
    sweep.evaluation.check_sets(games, every_game="game" not in overrides)
    states = survey(sweep, out, shared.warn, table)
    counts = ", ".join(f"{n} {state}" for state, n in collections.Counter(states.values()).items())
    jobs = arguments.jobs
    launcher = Slurm(out / "slurm", sweep.slurm, jobs) if arguments.slurm else Local(jobs or 1)
    large = {x.values["preset"] for x in sweep.trials} - {"smoke", "cpu"}
    if arguments.slurm and large and not asks_for_gpus(sweep.slurm):
        shared.warn(
            f"the {min(large)} preset is for accelerators, and [slurm] asks for no "
            "GPU. Add gpus_per_node = 1, unless the partition gives one."
        )
    if arguments.dry_run:
        rows = [
            (x.folder, x.values["game"], x.values["method"], x.values["preset"], states[x.folder])
            for x in sweep.trials
        ]
        shared.print_table([("run", "game", "method", "preset", "state"), *rows])
    print(f"{len(states)} runs in {out}: {counts}. {describe_growth(sweep)}", flush=True)
    if arguments.dry_run:
        return 0

    if arguments.results:
        make_directory(out, "--out")
        add_results(out / RESULTS, table)
    flags = [f"--wandb={arguments.wandb}"] if arguments.wandb else []
    tell = functools.partial(print, flush=True)
    try:
        with shared.termination_as_interrupt():
            failures = run_sweep(sweep, out, states, launcher, flags, tell)
    except KeyboardInterrupt:
        shared.note("rgsc: the sweep is stopped. The same command resumes it.")
        return 130
    if failures:
        runs = len(failures.keys() & states.keys())
        also = f", and {len(failures) - runs} seeds could not be measured" * (len(failures) > runs)
        shared.note(f"rgsc: error: {runs} of {len(states)} runs failed{also}:")
        for folder, cause in failures.items():
            shared.note(f"  {folder}: {cause}")
    if TABLED in states.values():
        print(f"Try next: rgsc report --results {shared.as_argument(out / RESULTS)}")
    elif states.keys() - failures.keys():
        print(f"Try next: rgsc report {shared.as_argument(out)}")
    return 1 if failures else 0
