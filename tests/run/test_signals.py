"""A signal is never lost, and a run that outlives its sweep is not called failed."""

import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.ownership import locked
from rgsc_jax.store.recorder import Recorder
from tests.helpers import TINY, tiny_config

DURING_AN_IMPORT = """
import os, signal, sys
from rgsc_jax.cli import main

class Swallowing:
    def find_spec(self, name, *others):
        if name == wanted:
            try:
                os.kill(os.getpid(), signal.SIGINT)
                sum(range(10**5))
            except BaseException:
                pass

wanted = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Swallowing())
sys.exit(main())
"""
SWEEP = """
[base]
game = "hex3-noswap"
method = "rgsc"
preset = "smoke"
strength.opponent = "none"
"""


@pytest.mark.parametrize("module", ["rgsc_jax.cli.match", "jaxlib"])
def test_ctrl_c_during_an_import_ends_quietly(module, tmp_path):
    command = [sys.executable, "-c", DURING_AN_IMPORT, module, "train", *TINY, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (
        130,
        "rgsc: interrupted.\n",
        [],
    )


@pytest.mark.parametrize("train", [rgsc_jax.train, lambda *x: list(rgsc_jax.iterate(*x))])
def test_a_signal_in_the_last_iteration_reaches_the_caller(train, tmp_path, monkeypatch):
    def signalled(self, metrics, *others, **options):
        if metrics["iteration"] == 3:
            signal.raise_signal(signal.SIGTERM)
        record(self, metrics, *others, **options)

    record = Recorder.record
    monkeypatch.setattr(Recorder, "record", signalled)
    with pytest.raises(KeyboardInterrupt, match="after iteration 3"):
        train(tiny_config(), tmp_path)
    assert RunDirectory(tmp_path).saved_iterations() == 3


@pytest.mark.slow
def test_a_killed_sweeps_run_stops_and_the_next_sweep_waits_for_it(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(SWEEP)
    words, run = (
        ["sweep", str(tmp_path / "a.toml"), "--out", str(tmp_path)],
        tmp_path / "base/seed0",
    )
    command = [sys.executable, "-m", "rgsc_jax", *words, "--iterations", "99999"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as sweep:
        while not RunDirectory(run).saved_iterations():
            with pytest.raises(subprocess.TimeoutExpired):
                sweep.wait(0.2)
        (child,) = psutil.Process(sweep.pid).children()
        os.kill(sweep.pid, signal.SIGKILL)
    try:
        while "Stopped after" not in run.with_suffix(".log").read_text():
            assert RunDirectory(run).saved_iterations() < 500
    finally:
        psutil.wait_procs([child], timeout=5)
        if child.is_running():
            child.kill()

    lock, more = locked(run), RunDirectory(run).saved_iterations() + 1
    lock.__enter__()
    threading.Timer(3, lock.__exit__, [None] * 3).start()
    assert main([*words, "--iterations", str(more)]) == 0
    assert "is held by another process" in capsys.readouterr().out
    assert len(rgsc_jax.load_run(run).metrics) == more
