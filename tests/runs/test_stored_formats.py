"""Run directories that released versions wrote. They are never edited or written again."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.runs.run import find_snapshot
from rgsc_jax.runs.snapshots import load_weights
from rgsc_jax.settings.toml_file import FORMAT
from rgsc_jax.training.programs import make_network
from tests.helpers import TINY, nearly, states_after
from tests.runs.checks import full_state

FIXTURES = Path(__file__).parents[1] / "fixtures"
RECIPE = """--network.features --network.owners --network.trunk-pooling --learner.optimizer muon
--learner.cooldown 0.5 --learner.margin-share 0.5 --learner.td-lambda 0.85"""
FLAGS = {5: RECIPE.split()}


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_run_loads_plays_and_resumes(version, tmp_path):
    shutil.copytree(FIXTURES / f"format{version}", tmp_path, dirs_exist_ok=True)
    # What the release that wrote it computed from it.
    expected = json.loads((FIXTURES / f"format{version}.json").read_text())
    run = rgsc_jax.load_run(tmp_path)
    before = run.metrics
    assert (len(before), run.snapshots) == (2, [0, 2])

    states = states_after(rgsc_jax.games.make_game(run.config.game), [[], [4], [0, 5]])
    predict = jax.jit(make_network(run.config).predict)
    prediction = predict(load_weights(find_snapshot(run)), states.observation)
    for name, values in expected["prediction"].items():
        np.testing.assert_allclose(getattr(prediction, name), values, atol=1e-4)
    assert full_state(run).workers.replay.rings.size.sum() == before[-1]["replay_size"]
    assert rgsc_jax.match(tmp_path, "random", games=20).games == 20

    flags = *TINY, *FLAGS.get(version, ()), "--snapshot-every", "2", "--iterations", "3"
    assert main(["train", *flags, "--out", str(tmp_path), "--no-final-match"]) == 0
    *old, new = rgsc_jax.load_run(tmp_path).metrics
    assert old == before
    following = nearly(expected["iteration_3"])
    assert {name: new[name] for name in following} == following
