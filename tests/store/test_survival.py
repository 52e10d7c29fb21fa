"""Kills, signals, full disks and damage cost at most the work since the checkpoint before."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rgsc_jax import RunError, load_run, train
from rgsc_jax.cli import main
from rgsc_jax.run import loop
from rgsc_jax.settings.request import Request
from rgsc_jax.store import recorder
from rgsc_jax.store.ownership import leave_token
from rgsc_jax.store.saves import numbered
from tests.helpers import TINY, tiny_config
from tests.run.checks import assert_same_run, signalled_command, stored_prbs


def run_until(*moment, out):
    command = signalled_command(*moment, *TINY, "--out", out)
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.mark.slow
def test_a_run_killed_at_each_kind_of_write_ends_the_same(tiny_run, tmp_path):
    moments = [
        ("os.rename", "snapshots/1"),  # a metrics line and half a snapshot, but no checkpoint yet
        ("os.rename", "checkpoints/2"),  # a snapshot ahead, and half a checkpoint
        ("shutil.rmtree", "1.removed"),  # while clearing an old checkpoint
    ]
    for moment in moments:
        assert run_until(*moment, "SIGKILL", out=tmp_path).returncode == -9, moment
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)


@pytest.mark.slow
def test_ctrl_c_saves_and_says_how_to_resume(tiny_run, tmp_path):
    stopped = run_until("os.rename", "snapshots/2", "SIGINT", out=tmp_path)
    assert stopped.returncode == 128 + signal.SIGINT
    assert f"after iteration 2, which is saved in {tmp_path}. The same command" in stopped.stdout
    assert "Traceback" not in stopped.stderr
    assert (tmp_path / "checkpoints" / "2").is_dir()
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_only_what_was_not_saved(tiny_run, tmp_path, monkeypatch):
    rename = os.rename

    def full(source, target):
        if str(target).endswith("checkpoints/2"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", full)
        with pytest.raises(RunError, match=r"No space left on device.*whole up to iteration 1"):
            train(tiny_config(), tmp_path)
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)


def empty_the_arrays(checkpoint):
    for file in checkpoint.rglob("manifest.ocdbt"):
        file.write_bytes(b"")


def test_a_damaged_checkpoint_costs_one_iteration_and_says_so(tiny_run, tmp_path, capsys):
    train(tiny_config(iterations=2), tmp_path)
    empty_the_arrays(tmp_path / "checkpoints" / "2")
    assert main(["train", *TINY, "--out", str(tmp_path)]) == 0
    assert "the checkpoint of iteration 2 is damaged" in capsys.readouterr().err
    assert_same_run(load_run(tmp_path), tiny_run)


def test_with_both_checkpoints_damaged_nothing_is_discarded(tiny_run, tmp_path):
    shutil.copytree(tiny_run.path, tmp_path, dirs_exist_ok=True)
    empty_the_arrays(tmp_path / "checkpoints")
    with pytest.raises(RunError, match=r"checkpoints/3.*checkpoints/2.*Nothing was changed"):
        train(tiny_config(iterations=4), tmp_path)
    run = load_run(tmp_path)
    assert (run.snapshots, run.metrics) == (tiny_run.snapshots, tiny_run.metrics)
    assert len(list((tmp_path / "checkpoints").iterdir())) == 2


def test_a_writer_that_is_taken_over_stops(tmp_path):
    class Usurper(loop.Watcher):
        def iterated(self, metrics):
            leave_token(tmp_path)

    with pytest.raises(RunError, match="another process has taken over"):
        loop.train(Request.of(tiny_config(iterations=9)), tmp_path, Usurper())
    assert len(load_run(tmp_path).metrics) == 1


class Killed(Exception): ...


def train_by_the_clock(path, monkeypatch, killed_after=None, **settings):
    """Each iteration takes a minute. It returns the iterations that were told to be saved."""

    class Clock(loop.Watcher):
        def playing(self, share):
            now[0] += 60

        def iterated(self, metrics):
            if metrics["iteration"] == killed_after:
                raise Killed

        def saved(self, metrics):
            told.append(metrics["iteration"])

    now, told = [0.0], []
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: now[0]))
    loop.train(Request.of(tiny_config(checkpoint_minutes=2.5, **settings)), path, Clock())
    return told


@pytest.mark.slow
def test_checkpoints_come_by_the_clock_and_a_kill_costs_only_what_followed(tmp_path, monkeypatch):
    calm = train(tiny_config(iterations=8), tmp_path / "calm")
    path = tmp_path / "killed"
    with pytest.raises(Killed):
        train_by_the_clock(path, monkeypatch, killed_after=6, iterations=8)
    assert (numbered(path / "checkpoints"), load_run(path).snapshots[-1]) == ([1, 4], 6)
    shorter = shutil.copytree(path, tmp_path / "shorter")
    assert train_by_the_clock(path, monkeypatch, iterations=8) == [5, 6, 7, 8]
    assert_same_run(load_run(path), calm, checkpoints=("7", "8"))

    run = train(tiny_config(iterations=5), shorter)
    assert (run.snapshots[-1], len(run.metrics), max(stored_prbs(run))) == (5, 5, "5.json")


@pytest.mark.slow
def test_a_loop_that_a_script_leaves_open_is_saved(tmp_path):
    script = f"""if True:
        import rgsc_jax
        settings = {{"strength.opponent": "none", "snapshot_every": 9}}
        config = rgsc_jax.configure(game="hex3-noswap", method="rgsc", preset="smoke", **settings)
        loop = rgsc_jax.iterate(config, {str(tmp_path)!r})
        next(loop), next(loop)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (numbered(tmp_path / "checkpoints"), load_run(tmp_path).snapshots) == ([1, 2], [0, 2])
