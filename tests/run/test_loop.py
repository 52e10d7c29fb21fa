import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import RunError, UsageError, configure, load_run, train
from rgsc_jax.base import mesh
from rgsc_jax.run import loop
from rgsc_jax.run.watcher import StopRequests, Watcher
from rgsc_jax.settings.request import Request
from rgsc_jax.store.ownership import locked
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training import trainer as trainers
from rgsc_jax.training.trainer import Trainer
from tests.helpers import TINY, assert_trees_equal, nearly, timeless, tiny_config
from tests.run.checks import assert_same_run, full_state, train_command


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


@pytest.mark.parametrize("devices", [1, 2])
@pytest.mark.slow
def test_a_run_of_four_devices_resumes_on_fewer(tiny_run, tmp_path, monkeypatch, devices):
    state = full_state(tiny_run, devices)
    assert len(state.workers.keys.sharding.device_set) == devices
    assert_trees_equal(state, full_state(tiny_run))

    shutil.copytree(tiny_run.path, tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "checkpoints" / "3")
    monkeypatch.setattr(mesh, "training_devices", lambda workers: jax.devices()[:devices])
    run = train(tiny_config(), tmp_path)
    assert len(json.loads((tmp_path / "environments.json").read_text())[-1]["devices"]) == devices
    assert_trees_equal(*(full_state(r).workers.lanes.line for r in (run, tiny_run)))
    assert timeless(run.metrics)[-1] == nearly(tiny_run.metrics[-1])


@pytest.mark.slow
def test_nothing_compiles_after_the_first_iteration(tmp_path, caplog):
    class Counting(Watcher):
        def iterated(self, metrics):
            counts.append(sum("Compiling" in text for text in caplog.messages))

    counts = []
    trainers._shared_programs.cache_clear()
    with jax.log_compiles():
        loop.train(Request.of(tiny_config(iterations=4)), tmp_path, Counting())
    assert counts[0] > 0
    assert counts == counts[:1] * 4


def test_other_settings_are_refused_by_name(tiny_run):
    before = (tiny_run.path / "config.toml").read_text()
    with pytest.raises(
        UsageError, match=r"seed is 0 there and 1 here; control\.ema is 0\.5 there and 0\.1"
    ):
        train(tiny_config(seed=1, iterations=9, control={"ema": 0.1}), tiny_run.path)
    assert (tiny_run.path / "config.toml").read_text() == before


@pytest.mark.slow
def test_a_resume_may_change_the_learning_rate_on_the_record(tmp_path):
    before = full_state(train(tiny_config(iterations=1), tmp_path)).learner.weights.params
    slow = {"learning_rate": 1e-9}
    with pytest.raises(UsageError, match="learning_rate is"):  # nothing would train at that rate
        train(tiny_config(iterations=1, learner=slow), tmp_path)
    train(tiny_config(iterations=2, learner=slow), tmp_path)
    run = train(tiny_config(), tmp_path)
    assert [row["learning_rate"] for row in run.metrics] == [0.003, 1e-9, 1e-9]
    assert json.loads((tmp_path / "changes.json").read_text()) == [
        {"from_iteration": 2, "setting": "learner.learning_rate", "old": 0.003, "new": 1e-9}
    ]
    after = full_state(run).learner.weights.params
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), before, after)


@pytest.mark.slow
def test_a_second_writer_is_refused(tmp_path):
    with locked(tmp_path):
        command = train_command(*TINY, "--out", tmp_path)
        second = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert second.returncode == 2
    assert "another process is training" in second.stderr


def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    good = jax.device_get(full_state(train(tiny_config(iterations=1), tmp_path)))
    iterate = Trainer.iterate

    def poisoned(self, state, *others):
        replay = state.workers.replay
        replay = replay._replace(
            samples=replay.samples._replace(outcome=replay.samples.outcome * np.inf)
        )
        return iterate(self, state._replace(workers=state.workers._replace(replay=replay)), *others)

    monkeypatch.setattr(Trainer, "iterate", poisoned)
    with pytest.raises(
        RunError, match=r"diverged in iteration 2.*loss_value.*iteration 1 is kept"
    ) as raised:
        train(tiny_config(), tmp_path)
    assert "--out" not in str(raised.value), "the advice keeps the run"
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


def test_a_configuration_made_by_hand_is_checked(tmp_path):
    with pytest.raises(UsageError, match="workers must lie in"):
        train(dataclasses.replace(tiny_config(), workers=0), tmp_path)


@pytest.mark.slow
def test_a_caller_that_computes_in_64_bits_gets_the_same_run(tiny_run, tmp_path):
    script = f"""if True:
        import rgsc_jax
        run = rgsc_jax.train(rgsc_jax.configure(file="{tiny_run.path}/config.toml"), "{tmp_path}")
        agent = rgsc_jax.load_agent(run)
        assert agent.apply(agent.weights, agent.observe([[]])).value.dtype == "float32"
    """
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"JAX_ENABLE_X64": "1"}, check=True
    )
    assert timeless(rgsc_jax.load_run(tmp_path).metrics) == timeless(tiny_run.metrics)


def test_a_second_interrupt_reaches_the_caller_and_spares_its_process(request):
    # As in a notebook. A job in the background of a shell has inherited SIG_IGN.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    with StopRequests():
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.slow
def test_another_rate_lambda_tau_or_alpha_compiles_nothing_and_takes_effect(
    tiny_run, tmp_path, caplog
):
    rgsc_jax.train(tiny_config(iterations=1), tmp_path / "first")
    control = {"restart_probability": 1.0, "temperature": 3.0, "ema": 0.0}
    with jax.log_compiles():
        run = train(tiny_config(control=control, learner={"learning_rate": 1e-9}), tmp_path / "run")
    assert not [text for text in caplog.messages if "Compiling" in text]
    state, untrained = jax.device_get(full_state(run)), load_weights(find_snapshot(run, 0))
    buffer, stem = state.workers.control.buffer, state.learner.weights.params["stem"]
    assert state.workers.lanes.memo.serial.all(), "at λ = 1 every game is a restart"
    np.testing.assert_array_equal(
        *(x[buffer.replays > 0] for x in (buffer.trail[..., 0], buffer.priorities))
    )
    np.testing.assert_allclose(
        stem["conv"]["kernel"], untrained.params["stem"]["conv"]["kernel"], atol=1e-6
    )
