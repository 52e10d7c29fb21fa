"""One real sweep, of the example game and method, through to its report."""

import contextlib
import csv
import html
import io
import json
import os
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import submitit  # noqa: F401 - its import resets logging, which must not meet a redirected stream

from rgsc_jax import load_run
from rgsc_jax.cli import main
from rgsc_jax.tools.studies.results import read_results
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"
NAME = "=<script>$x$"
SWEEP = f"""
seeds = 2
[base]
game = "domineering.py:Domineering"
preset = "smoke"
iterations = 2
workers = 1
selfplay.lanes = 8
strength.opponent = "none"
# The recipe's settings, in a game that offers none of the extras.
network = {{ features = true, owners = true }}
learner.margin_share = 0.5
[variants.rgsc]
method = "rgsc"
[variants."{NAME}"]
method = "endgames.py:Endgames"
"""
TOO_LARGE = """
[variants.huge]
method = "alphazero"
selfplay.states = 1_000_000_000
learner.replay_iterations = 1000
[variants.later]
method = "alphazero"
init_from = "variant:huge"
"""
SBATCH = """#!/bin/sh
cp "$1" "$(dirname "$0")/submitted"
SLURM_JOB_ID=$$ bash "$1" >/dev/null 2>&1 &
echo Submitted batch job $$
"""
SRUN = """#!/bin/sh
while [ "$1" != -u ]; do python=$1; shift; done
exec "$python" "$@"
"""


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, arguments)))
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("sweep") / "it's $here")
    (folder / "s.toml").write_text(SWEEP + TOO_LARGE)
    flags = "sweep", folder / "s.toml", "--out", folder / "out[1]"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_NUM_CPU_DEVICES", "1")
        first = command(*flags, "--jobs", 2)
        (folder / "s.toml").write_text(SWEEP)
        yield SimpleNamespace(flags=flags, first=first, out=folder / "out[1]")


def test_a_failed_run_is_reported_and_stops_no_other(sweep):
    assert sweep.first.status == 1
    assert "4 of 8 runs failed" in sweep.first.err
    assert re.search(r"huge/seed0: this run needs at least .* see .*seed0\.log", sweep.first.err)
    assert "later/seed1: it starts from huge/seed1, which failed" in sweep.first.err
    assert sweep.first.out.count(" finished") == 4


def test_the_examples_are_short_and_do_what_they_say(sweep):
    for file in EXAMPLES.glob("*.py"):
        most = {"plain_loop.py": 80, "blunders.py": 30}.get(file.name, 59)
        assert len(file.read_text().splitlines()) <= most
    last = load_run(sweep.out / "=_script_x_/seed0").metrics[-1]
    assert 4 <= last["kept_game_length"] <= 8, "no game of Domineering 4x4 is shorter or longer"
    assert last["opening_length_p10"] >= 2
    assert last["draws"] == 0


def test_again_it_skips_what_is_finished_and_refuses_other_settings(sweep):
    again = command(*sweep.flags)
    assert (again.status, "4 finished" in again.out, "started" in again.out) == (0, True, False)
    changed = command(*sweep.flags, "--control.ema", "0.1", "--dry-run")
    assert changed.status == 2
    assert "control.ema is 0.5 there and 0.1 here" in changed.err
    assert "it has 2 iterations" in command(*sweep.flags, "--iterations", 1, "--dry-run").err


def test_each_seed_is_measured_and_a_table_stands_for_its_runs(sweep, tmp_path):
    assert command(*sweep.flags).status == 0
    table = sweep.out / "results.csv"
    scores = [x for x in rows_of(table) if x["measure"] == "score"]
    assert [(x["seed"], x["arm"], x["against"]) for x in scores] == [
        (seed, f"'{NAME}", "rgsc") for seed in "01"
    ]
    opposed = {x["against"] for x in rows_of(table) if not x["measure"].startswith("late_")}
    assert opposed == {"", "rgsc", "alphabeta:2"}
    elsewhere = *sweep.flags[:2], "--out", tmp_path, "--results", table
    done = command(*elsewhere)
    assert (done.status, "4 in the table" in done.out, "started" in done.out) == (0, True, False)
    assert rows_of(tmp_path / "results.csv") == rows_of(table)
    assert "2 new" in command(*elsewhere, "--seeds", 3, "--dry-run").out
    assert "with other settings" in command(*elsewhere, "--control.ema", 0.1, "--dry-run").err


def test_the_report(sweep):
    assert command(*sweep.flags).status == 0
    done = command("report", sweep.out, "--opponents", "random")
    assert done.status == 0, done.err
    report = sweep.out / "report"
    page = (report / "report.html").read_text(encoding="utf-8")
    assert html.escape(NAME) in page
    assert "<script" not in page
    assert {source[:11] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/"}
    for name in ("elo", "picks", "priority", "openings", "metrics"):
        assert (report / f"domineering-{name}.png").read_bytes()[1:4] == b"PNG"

    assert r"=\textless{}script\textgreater{}\$x\$" in (report / "summary.tex").read_text("utf-8")
    assert "did not learn with seed" in page

    rows = read_results([report / "results.csv"])
    assert {x.arm for x in rows} == {"rgsc", NAME}
    anchors = [x.value for x in rows if (x.measure, x.arm, x.iteration) == ("curve_elo", "rgsc", 1)]
    assert anchors == [1000, 1000]
    assert [x.against for x in rows if x.measure == "opponent_score"] == ["random"] * 4
    # Runs, and the table that their sweep wrote, give one figure.
    other = sweep.out / "from-rows"
    assert command("report", "--results", sweep.out / "results.csv", "--out", other).status == 0
    (difference,) = rows_of(report / "differences.csv")
    assert [difference] == rows_of(other / "differences.csv")
    scores = np.clip([x.value for x in rows if x.measure == "score"], 1 / 16, 15 / 16)
    assert float(difference["elo"]) == pytest.approx(np.mean(400 * np.log10(scores / (1 - scores))))


def test_a_report_of_the_last_snapshots_from_the_empty_board(sweep, tmp_path):
    flags = "report", sweep.out, "--out", tmp_path, "--last-only", "--opening-plies", 0
    assert "one game over and over" in command(*flags).err
    assert command(*flags, "--temperature", 1, "--opponents").status == 0
    assert "from the empty board" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {row["iteration"] for row in rows_of(tmp_path / "results.csv")} == {"2"}
    (row,) = rows_of(tmp_path / "differences.csv")
    expected = f"| =\\<script\\>$x$ less rgsc | {float(row['elo']):+z.0f}".replace("-", "−")
    assert expected in (tmp_path / "summary.md").read_text(encoding="utf-8")


def test_a_report_of_a_part_of_a_sweep_says_once_what_is_missing(sweep, tmp_path):
    assert command(*sweep.flags).status == 0
    part = shutil.copytree(sweep.out, tmp_path / "part", ignore=shutil.ignore_patterns("seed1"))
    other_game = str(ROOT / "experiments/sets/hex9")
    manifest = json.loads((part / "sweep.json").read_text("utf-8"))
    manifest["report"]["positions"] = [other_game]
    (part / "sweep.json").write_text(json.dumps(manifest))
    done = command("report", part, "--last-only", "--opponents")
    assert done.status == 0, done.err
    (note,) = [line for line in done.err.splitlines() if "left out" in line]
    assert "lacks 2 of its 4 runs" in note
    assert f"--results {part / 'results.csv'}" in note
    assert "which no run plays" in command("report", part, "--positions", other_game).err


def test_a_report_of_bare_runs_groups_seeds_and_refuses_copies(sweep, tmp_path):
    runs = [sweep.out / "rgsc", sweep.out / "=_script_x_/seed0"]
    done = command("report", *runs, "--out", tmp_path, "--baseline", "endgames", "--opponents")
    assert re.search(r"rgsc less endgames .* 1 +not resolved: no spread over seeds", done.out), done
    shutil.copytree(runs[1], tmp_path / "copy")
    assert "not two samples" in command("report", *runs, tmp_path / "copy").err
    assert "holds no run" in command("report", tmp_path / "nothing").err


def test_slurm_resumes_a_run_which_logs_to_wandb_offline(sweep, tmp_path, monkeypatch):
    """The three programs stand in for a cluster. All from submitit on is real."""
    for name, text in {"sbatch": SBATCH, "srun": SRUN, "sacct": "#!/bin/sh\n"}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name, value in {"MODE": "offline", "ERROR_REPORTING": "false"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    run = shutil.copytree(sweep.out / "rgsc/seed0", tmp_path / "out/rgsc/seed0")
    before, file = load_run(run).metrics, sweep.out.parent / "slurm.toml"
    file.write_text(SWEEP.partition(f'[variants."{NAME}"]')[0] + '[slurm]\npartition = "learn"')
    flags = "--slurm", "--seeds", 1, "--iterations", 3, "--wandb", "study"
    done = command("sweep", file, "--out", tmp_path / "out", *flags)
    assert (done.status, "1 partial" in done.out) == (0, True), done
    assert "#SBATCH --partition=learn" in (tmp_path / "submitted").read_text()
    *old, new = load_run(run).metrics
    assert old == before
    (record,) = run.glob("wandb/offline-run-*/*.wandb")
    assert repr(new["loss_policy"]).encode() in record.read_bytes()
