import dataclasses
import json
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event

from rgsc_jax import RunError, UsageError, configure, load_run, train
from rgsc_jax.runs import checkpoints
from rgsc_jax.runs.directory import RunDirectory
from rgsc_jax.runs.run import find_snapshot
from rgsc_jax.runs.snapshots import load_weights
from rgsc_jax.training.trainer import Trainer
from tests.helpers import TINY, assert_trees_equal, timeless, tiny_config


def full_state(run, devices=4):
    directory = RunDirectory(run.path)
    like = Trainer(run.config, jax.devices()[:devices]).abstract_state()
    return checkpoints.restore(directory.checkpoints, directory.saved_iterations(), like)


def assert_same_run(run, expected):
    assert timeless(run.metrics) == timeless(expected.metrics)
    assert_trees_equal(full_state(run), full_state(expected))
    assert run.snapshots == expected.snapshots
    for iteration in run.snapshots:
        assert_trees_equal(*(load_weights(find_snapshot(r, iteration)) for r in (run, expected)))
    assert [entry.name for entry in (run.path / "checkpoints").iterdir()] == ["3"]
    assert event_steps(run, "loss_policy") == [1, 2, 3]


def event_steps(run, tag):
    steps = []
    for file in (run.path / "tensorboard").iterdir():
        data = file.read_bytes()
        while data:  # length, checksum, event, checksum
            size = int.from_bytes(data[:8], "little")
            event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
            steps += [event.step for value in event.summary.value if value.tag == tag]
    return steps


def test_what_a_run_directory_holds(tiny_run):
    assert configure(file=tiny_run.path / "config.toml") == tiny_config()
    assert tiny_run.snapshots == [0, 1, 2, 3]
    assert [(row["iteration"], row["states"]) for row in tiny_run.metrics] == [
        (1, 144),
        (2, 288),
        (3, 432),
    ]
    assert tiny_run.metrics[-1].keys() >= {
        *("games", "loss_policy", "loss_value", "selfplay_seconds", "train_seconds"),
        *("prb_size", "prb_entry_priority", "prb_removal_priority", "prb_opening_length"),
        *("prb_distinct_per_restart", "prb_candidates_played", "ranking_spread"),
    }
    (environment,) = json.loads((tiny_run.path / "environments.json").read_text())
    assert (environment["packages"]["jax"], environment["devices"]) == (
        jax.__version__,
        ["cpu"] * 4,
    )
    assert_trees_equal(load_weights(find_snapshot(tiny_run)), full_state(tiny_run).learner.weights)


def test_an_extended_run_equals_a_longer_one(tiny_run, tmp_path):
    train(tiny_config(iterations=1), tmp_path)
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)
    again = train(tiny_config(iterations=2), tmp_path)
    assert (again.config.iterations, len(again.metrics)) == (3, 3), "a smaller number loses nothing"


KILLER = """
import os, signal, sys
from rgsc_jax.cli import main

wanted, suffix = sys.argv[1:3]

def kill_at(event, arguments):
    if event == wanted and str(arguments[event == "os.rename"]).endswith(suffix):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at)
main(["train", *sys.argv[3:]])
"""


def test_a_run_killed_at_each_kind_of_write_ends_the_same(tiny_run, tmp_path):
    moments = [
        ("os.rename", "snapshots/1"),  # a metrics line and half a snapshot, but no checkpoint yet
        ("os.rename", "checkpoints/2"),  # a snapshot ahead, and half a checkpoint
        ("shutil.rmtree", "1.removed"),  # while clearing the checkpoint before
        ("os.rename", "metrics.jsonl"),
    ]
    for moment in moments:
        command = [sys.executable, "-c", KILLER, *moment, *TINY, "--out", tmp_path]
        assert subprocess.run(command, capture_output=True, timeout=600).returncode == -9, moment
    assert_same_run(train(tiny_config(), tmp_path), tiny_run)


@pytest.mark.parametrize("devices", [1, 2])
def test_a_checkpoint_of_four_devices_loads_on_fewer(tiny_run, devices):
    state = full_state(tiny_run, devices)
    assert len(state.workers.keys.sharding.device_set) == devices
    assert_trees_equal(state, full_state(tiny_run))


def test_other_settings_are_refused_by_name(tiny_run):
    before = (tiny_run.path / "config.toml").read_text()
    with pytest.raises(
        UsageError, match=r"seed is 0 there and 1 here; control\.ema is 0\.5 there and 0\.1"
    ):
        train(tiny_config(seed=1, iterations=9, control={"ema": 0.1}), tiny_run.path)
    assert (tiny_run.path / "config.toml").read_text() == before


def test_a_second_writer_is_refused(tmp_path):
    with RunDirectory(tmp_path).writing(tiny_config()):
        command = [sys.executable, "-m", "rgsc_jax", "train", *TINY, "--out", tmp_path]
        second = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert second.returncode == 2
    assert "another process is training" in second.stderr


def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    good = jax.device_get(full_state(train(tiny_config(iterations=1), tmp_path)))
    iterate = Trainer.iterate

    def poisoned(self, state, positions):
        replay = state.workers.replay
        replay = replay._replace(
            samples=replay.samples._replace(outcome=replay.samples.outcome * np.inf)
        )
        return iterate(
            self, state._replace(workers=state.workers._replace(replay=replay)), positions
        )

    monkeypatch.setattr(Trainer, "iterate", poisoned)
    with pytest.raises(RunError, match=r"diverged in iteration 2.*loss_value.*iteration 1 is kept"):
        train(tiny_config(), tmp_path)
    assert len(load_run(tmp_path).metrics) == 1
    assert_trees_equal(full_state(load_run(tmp_path)), good)


def test_files_that_are_not_ours_to_overwrite_are_left(tiny_run, tmp_path):
    (tmp_path / "checkpoints" / "7").mkdir(parents=True)
    with pytest.raises(UsageError, match=r"holds checkpoints but no config\.toml"):
        train(tiny_config(), tmp_path)
    shutil.copytree(tiny_run.path, tmp_path / "slim", ignore=shutil.ignore_patterns("checkpoints"))
    with pytest.raises(UsageError, match="lost its latest checkpoint"):
        train(tiny_config(), tmp_path / "slim")
    assert load_run(tmp_path / "slim").snapshots == [0, 1, 2, 3]


def test_a_damaged_checkpoint_is_named(tiny_run, tmp_path):
    shutil.copytree(tiny_run.path, tmp_path, dirs_exist_ok=True)
    for file in (tmp_path / "checkpoints").rglob("d/*"):
        file.write_bytes(b"")
    with pytest.raises(RunError, match=r"cannot load .*checkpoints/3"):
        train(tiny_config(iterations=4), tmp_path)


def test_a_configuration_made_by_hand_is_checked(tmp_path):
    with pytest.raises(UsageError, match="workers must lie in"):
        train(dataclasses.replace(tiny_config(), workers=0), tmp_path)
