"""Two real processes on 127.0.0.1, with two devices each."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest

from rgsc_jax import load_run
from tests.helpers import TINY
from tests.run.checks import assert_same_run, signalled_command, train_command

pytestmark = pytest.mark.slow

GLOO = "[Gloo] Rank is connected to peer ranks. Expected number of connected peer ranks is"
KILLED_IN_A_SAVE = """
import os, signal, sys
import orbax.checkpoint as ocp
from rgsc_jax.cli import main

save = ocp.AsyncCheckpointer.save

def save_and_die(*arguments, **options):
    save(*arguments, **options)
    os.kill(os.getpid(), signal.SIGKILL)

ocp.AsyncCheckpointer.save = save_and_die
sys.exit(main(sys.argv[1:]))
"""
SPARRING = "--strength.opponent", "random"


def launch(*commands, processes=2):
    """Runs the commands as the first of a cluster's processes, until all of them have ended."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    with contextlib.ExitStack() as stack:
        started = []
        for index, command in enumerate(commands):
            out, err = (stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(2))
            peers = f"--coordinator {address} --num-processes {processes} --process-id {index}"
            process = subprocess.Popen(
                [*command, *peers.split()], stdout=out, stderr=err, env=environment
            )
            stack.callback(process.kill)
            started.append((process, out, err))
        results = []
        for process, out, err in started:
            status = process.wait(400)
            out.seek(0), err.seek(0)
            results.append(SimpleNamespace(status=status, out=out.read(), err=err.read()))
        return results


def test_a_disturbed_pair_ends_as_one_left_alone(tmp_path):
    leader, other = launch(*[train_command(*TINY, *SPARRING, "--out", tmp_path / "calm")] * 2)
    assert (leader.status, other.status) == (0, 0), leader.err + other.err
    assert "4 x cpu in 2 processes" in leader.out
    assert "3/3  states" in leader.out
    # Gloo, which links CPU processes, prints a greeting of its own.
    assert set(re.findall(r"[A-Za-z]+", other.out)) <= set(re.findall(r"[A-Za-z]+", GLOO))
    assert json.loads((tmp_path / "calm/environments.json").read_text())[0]["processes"] == 2

    assert all(0 < row["strength"] <= 1 for row in load_run(tmp_path / "calm").metrics)

    flags = *TINY, *SPARRING, "--out", tmp_path / "rough"
    plain = train_command(*flags)
    # A signal to one of them stops both, after the same iteration.
    leader, other = launch(signalled_command("os.rename", "snapshots/1", "SIGTERM", *flags), plain)
    assert (leader.status, other.status) == (128 + signal.SIGTERM,) * 2, leader.err + other.err
    assert "Stopped after iteration 1" in leader.out

    leader, other = launch(
        plain, [sys.executable, "-c", KILLED_IN_A_SAVE, "train", *map(str, flags)]
    )
    assert (leader.status, other.status) == (1, -9), leader.err
    assert "rgsc: error: another process has probably died" in leader.err

    assert [x.status for x in launch(plain, plain)] == [0, 0]
    # This also loads what two processes saved into one.
    assert_same_run(load_run(tmp_path / "rough"), load_run(tmp_path / "calm"))


def test_hosts_that_differ_both_say_how(tmp_path):
    flags = *TINY, "--out", tmp_path / "run"
    for result in launch(train_command(*flags), train_command(*flags, "--seed", 7)):
        assert result.status == 2
        assert "seed is 0 in process 0 and 7 in process 1" in result.err
    assert not list(tmp_path.iterdir())


def test_a_missing_peer_ends_in_a_message(tmp_path):
    (alone,) = launch(train_command(*TINY, "--out", tmp_path / "run", "--peer-timeout", 2))
    assert alone.status == 1
    assert "the processes did not all meet at 127.0.0.1" in alone.err
    assert not list(tmp_path.iterdir())
