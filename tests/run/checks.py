"""What the tests of run directories share."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from tensorboardX.proto.event_pb2 import Event

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.store.checkpoints import read_checkpoint
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.restore import restore_state
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.trainer import Trainer
from tests.helpers import assert_trees_equal, nearly, timeless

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
    trainer = Trainer(run.config, jax.devices()[:devices], directory.saved_iterations())
    path = directory.checkpoints / str(directory.saved_iterations())
    return restore_state(read_checkpoint(path, trainer.mesh), trainer)


def assert_same_run(run, expected, checkpoints=("2", "3")):
    assert timeless(run.metrics) == timeless(expected.metrics)
    assert_trees_equal(full_state(run), full_state(expected))
    assert run.snapshots == expected.snapshots
    assert stored_prbs(run) == stored_prbs(expected)
    for iteration in run.snapshots:
        assert_trees_equal(*(load_weights(find_snapshot(r, iteration)) for r in (run, expected)))
    assert sorted(entry.name for entry in (run.path / "checkpoints").iterdir()) == [*checkpoints]
    assert event_steps(run.path, "loss_policy") == [row["iteration"] for row in run.metrics]


def stored_prbs(run):
    return {path.name: path.read_text() for path in run.path.glob("buffers/*.json")}


def event_steps(path, tag):
    """As TensorBoard has them: a file's start hides the earlier files' steps from its own on."""
    steps = []
    for file in sorted((path / "tensorboard").iterdir()):
        data = file.read_bytes()
        while data:  # length, checksum, event, checksum
            size = int.from_bytes(data[:8], "little")
            event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
            if event.session_log.status == event.session_log.START:
                steps = [step for step in steps if step < event.step]
            steps += [event.step for value in event.summary.value if value.tag == tag]
    return steps


READER = """
import sys, numpy as np
path, given = sys.argv[1], np.load(sys.argv[2])
if path.endswith(".onnx"):
    import onnxruntime
    session = onnxruntime.InferenceSession(path)
    names = [x.name for x in session.get_outputs()]
    run = lambda x: dict(zip(names, session.run(None, {"observation": x})))
else:
    import jax
    run = jax.export.deserialize(bytearray(open(path, "rb").read())).call
whole, one = run(given), run(given[:1])
np.savez(path + ".npz", **{k: np.concatenate([whole[k], one[k]]) for k in whole})
assert not {"rgsc_jax", "flax", "pgx"} & sys.modules.keys()
"""


def assert_exports_agree(agent, player, positions, folder):
    """Each format, read by a process that has none of our code, at two sizes of batch."""
    observations = agent.observe([*positions, positions[0]])
    found = jax.jit(agent.apply)(agent.weights, observations)
    ours = {"logits": found.logits, "value": found.value, **found.heads}
    np.save(folder / "given.npy", observations[:-1].astype(np.float32))
    for name in ("network.stablehlo", "network.onnx"):
        path = folder / name
        # Importing the converter changes Flax, so it gets a process of its own.
        command = [sys.executable, "-m", "rgsc_jax", "export", *player, "--out", path]
        subprocess.run(command, check=True)
        subprocess.run([sys.executable, "-c", READER, path, folder / "given.npy"], check=True)
        theirs, described = np.load(f"{path}.npz"), json.loads(Path(f"{path}.json").read_text())
        assert set(theirs) == set(described["outputs"]) == set(ours)
        for output in theirs:
            np.testing.assert_allclose(theirs[output], ours[output], atol=1e-3)
        assert tuple(described["action_names"]) == agent.action_names
        assert len(described["planes"]) == observations.shape[-1]


def assert_resumes(path, expected, *flags):
    before = rgsc_jax.load_run(path).metrics
    assert main(["train", *flags, "--iterations", "3", "--out", str(path), "--no-final-match"]) == 0
    *old, new = rgsc_jax.load_run(path).metrics
    assert old == before
    following = nearly(expected["iteration_3"])
    assert {name: new[name] for name in following} == following
