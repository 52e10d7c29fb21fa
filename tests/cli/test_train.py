import os
import pty
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import rgsc_jax
from rgsc_jax.cli import main, progress
from rgsc_jax.run.wandb_log import WandbLog
from tests.helpers import ROOT, TINY

SCRIPT = ROOT / "experiments" / "run.py"


@pytest.mark.slow
def test_the_script_trains_and_says_what_happened(tmp_path):
    command = [
        sys.executable,
        SCRIPT,
        "--game",
        "HEX3-NoSwap",
        "--method",
        "RGSC",
        "--preset",
        "smoke",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(
        "Training rgsc on hex3-noswap, seed 0. Preset smoke (as asked)\n"
        "RGSC has the paper's regret, and its rules for the buffer.\n"
    )
    assert re.findall(r"(?m)^(\d)/3  states .* left$", done.stdout) == ["1", "2", "3"]
    assert (
        len(
            re.findall(
                r"progress [+-]\d+ ± \d+ Elo .*; strength \d+% \(\d+% to .* 8 games against",
                done.stdout,
            )
        )
        == 3
    )
    for part in (
        "search.simulations 4 (paper: 200)",
        "Compiling",
        "Score against random:\n",
        "Try next: rgsc match",
    ):
        assert part in done.stdout
    assert "\x1b" not in done.stdout
    assert (tmp_path / "runs/hex3-noswap-rgsc-smoke-seed0/curves.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, SCRIPT, *TINY, "--out", tmp_path]
    shown = b""
    with subprocess.Popen(
        command, stdout=theirs, env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    ) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal:
            while b"Try next" not in shown and (chunk := terminal.read(4096)):
                shown += chunk
            process.wait(600)
    assert re.search(r"━.*\d/3.*0:00:\d\d left", shown.decode())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--game otello10", "unknown game 'otello10'. Did you mean 'othello10'?"),
        ("--game othello7", "othello needs an even size from 4 to 16. Did you mean 'othello6'?"),
        ("--game go25", "Did you mean 'go19'?"),
        ("--method rgcs", "Did you mean 'rgsc'?"),
        ("--preset papre", "Did you mean 'paper'?"),
        ("--control.restart-probability 1.5", "must lie in [0, 1], not 1.5"),
        ("--iterations ten", "--iterations must be a whole number, not 'ten'"),
        ("--search.simulatons 4", "Did you mean '--search.simulations'?"),
        ("--seed", "expected one argument"),
        ("--config missing.toml", "cannot read missing.toml"),
        (f"--out {os.devnull}/run", f"{os.devnull} is a file"),
        ("--out ftp://host/run", "is neither a local path nor like gs://BUCKET/NAME"),
        ("--coordinator 127.0.0.1:1", "Add --num-processes and --process-id"),
        ("--coordinator node0 --num-processes 2 --process-id 0", "must be HOST:PORT"),
        ("--coordinator 127.0.0.1:1 --num-processes 2 --process-id 2", "it is at most 1, not 2"),
        (
            "--selfplay.states 1000000000 --learner.replay-iterations 1000",
            "Lower --learner.replay-iterations or --selfplay.states",
        ),
        ("--selfplay.lanes 1000000 --search.simulations 9000", "Lower --selfplay.lanes or"),
    ],
)
def test_bad_input_gets_one_message_and_nothing_is_written(
    flags, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *TINY, *flags.split()]) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_a_read_only_directory_is_refused(tmp_path, monkeypatch, capsys):
    # Root may write anywhere, so the system's answer is stood in for.
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path)
    assert main(["train", *TINY, "--out", str(tmp_path / "a" / "b")]) == 2
    assert f"{tmp_path} is not writable" in capsys.readouterr().err


def test_a_run_of_hours_says_so_within_its_first_iteration(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    display = progress.TrainingDisplay("JAX found a GPU", WandbLog(None))
    config = rgsc_jax.configure(game="othello10", method="rgsc", preset="paper")
    display.opened(rgsc_jax.Run(Path("run"), config), 0, jax.devices(), timed=False)
    assert "--preset fast" in capsys.readouterr().out
    display.compiled(0)
    for now[0] in (6, 12):
        display.playing(now[0] / 120)
    (line,) = capsys.readouterr().out.splitlines()[1:]
    assert re.search(r"about 10.0 hours. --minutes N.*--preset fast", line)

    for timed in (False, True):
        resumed = progress.TrainingDisplay("JAX found a GPU", WandbLog(None))
        run = SimpleNamespace(path="run", config=config, metrics=[])
        resumed.opened(run, 1, jax.devices(), timed)
        resumed.compiled(1)
        now[0] += 6
        resumed.playing(0.05)
        assert ("--minutes" in capsys.readouterr().out) != timed


@pytest.mark.parametrize(("cuda", "fast"), [("cuda13", True), ("", False)])
def test_make_run_takes_fast_on_a_gpu(cuda, fast):
    command = ["make", "--dry-run", "run", f"CUDA={cuda}"]
    assert ("--preset fast" in subprocess.check_output(command, cwd=ROOT, text=True)) == fast


@pytest.mark.slow
def test_a_run_in_which_no_game_has_ended_still_finishes(tmp_path):
    sizes = ["--iterations", "1", "--workers", "1", "--selfplay.states", "4"]
    assert main(["train", *TINY, *sizes, "--out", str(tmp_path)]) == 0
    assert rgsc_jax.load_run(tmp_path).metrics[-1]["games"] == 0
    assert (tmp_path / "curves.png").read_bytes()[1:4] == b"PNG"
