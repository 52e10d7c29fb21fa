"""Kills, signals, full disks and damage cost at most the work since the checkpoint before."""

import errno
import os
import shutil
import signal
import subprocess

import pytest

from rgsc_jax import RunError, load_run, train
from rgsc_jax.base import files
from rgsc_jax.cli import main
from rgsc_jax.run import loop
from rgsc_jax.settings.request import Request
from rgsc_jax.store import buffers, events
from rgsc_jax.store.directory import COMMIT_FILE, RunDirectory
from rgsc_jax.store.ownership import leave_token
from tests.helpers import TINY, tiny_config
from tests.run.checks import assert_same_run, signalled_command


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
    for file in checkpoint.rglob("*.npz"):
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


@pytest.mark.slow
def test_a_bucket_is_neither_locked_nor_appended_to(tiny_run, tmp_path, monkeypatch):
    """A local directory, which our own code takes for a bucket."""
    monkeypatch.setattr(files, "_BUCKETS", str(tmp_path))
    modes, open_file = set(), type(files.as_path(tmp_path)).open
    monkeypatch.setattr(
        type(files.as_path(tmp_path)),
        "open",
        lambda path, mode="r", **options: modes.add(mode) or open_file(path, mode, **options),
    )
    for module in (buffers, events):
        monkeypatch.setattr(module, "make_directory", lambda path, flag: path.mkdir(exist_ok=True))
    train(tiny_config(), tmp_path)
    (tmp_path / "checkpoints" / "3" / COMMIT_FILE).unlink()  # as a kill during that save leaves it
    assert RunDirectory(files.as_path(tmp_path)).saved_iterations() == 2
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)
    assert "wb" in modes
    assert not [mode for mode in modes if "a" in mode]
    assert not (tmp_path / ".lock").exists()

    class Usurper(loop.Watcher):
        def iterated(self, metrics):
            leave_token(files.as_path(tmp_path))

    with pytest.raises(RunError, match="another process has taken over"):
        loop.train(Request.of(tiny_config(iterations=9)), tmp_path, Usurper())
    assert len(load_run(tmp_path).metrics) == 4
