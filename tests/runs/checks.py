"""What the tests of run directories share."""

import sys

import jax
from tensorboardX.proto.event_pb2 import Event

from rgsc_jax.runs.directory import RunDirectory
from rgsc_jax.runs.run import find_snapshot
from rgsc_jax.runs.snapshots import load_weights, restore_state
from rgsc_jax.training.trainer import Trainer
from tests.helpers import assert_trees_equal, timeless

_SIGNALLED = """
import os, signal, sys
from rgsc_jax.cli import main

wanted, suffix, name = sys.argv[1:4]

def signal_at(event, arguments):
    global wanted
    if event == wanted and str(arguments[event == "os.rename"]).endswith(suffix):
        wanted = None
        os.kill(os.getpid(), getattr(signal, name))

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(signal_at)
sys.exit(main(["train", *sys.argv[4:]]))
"""


def train_command(*flags):
    return [sys.executable, "-m", "rgsc_jax", "train", *map(str, flags)]


def signalled_command(event, suffix, name, *flags):
    """`rgsc train`, sent a signal when it first does `event` to a path that ends in `suffix`."""
    return [sys.executable, "-c", _SIGNALLED, event, suffix, name, *map(str, flags)]


def full_state(run, devices=4):
    directory = RunDirectory(run.path)
    trainer = Trainer(run.config, jax.devices()[:devices])
    return restore_state(directory, directory.saved_iterations(), trainer)


def assert_same_run(run, expected):
    assert timeless(run.metrics) == timeless(expected.metrics)
    assert_trees_equal(full_state(run), full_state(expected))
    assert run.snapshots == expected.snapshots
    assert stored_prbs(run) == stored_prbs(expected)
    for iteration in run.snapshots:
        assert_trees_equal(*(load_weights(find_snapshot(r, iteration)) for r in (run, expected)))
    assert sorted(entry.name for entry in (run.path / "checkpoints").iterdir()) == ["2", "3"]
    assert event_steps(run.path, "loss_policy") == [1, 2, 3]


def stored_prbs(run):
    return {path.name: path.read_text() for path in run.path.glob("buffers/*.json")}


def event_steps(path, tag):
    steps = []
    for file in (path / "tensorboard").iterdir():
        data = file.read_bytes()
        while data:  # length, checksum, event, checksum
            size = int.from_bytes(data[:8], "little")
            event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
            steps += [event.step for value in event.summary.value if value.tag == tag]
    return steps
