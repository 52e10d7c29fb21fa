"""Run directories that released versions wrote. They are never edited or written again."""

import json

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.games import make_game
from rgsc_jax.learn.build import make_network
from rgsc_jax.store.config_file import FORMAT
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.saves import read_save
from rgsc_jax.store.snapshots import load_weights
from tests.helpers import TINY, states_after, stored_run
from tests.run.checks import assert_resumes, full_state

RECIPE = """--network.features --network.owners --network.trunk-pooling --learner.optimizer muon
--learner.cooldown 0.5 --learner.margin-share 0.5 --learner.td-lambda 0.85"""
FLAGS = {5: RECIPE.split()}


OLDER = [pytest.param(version, marks=pytest.mark.slow) for version in range(1, FORMAT - 1)]


@pytest.mark.parametrize("version", [*OLDER, FORMAT - 1, FORMAT])
def test_a_stored_run_loads_plays_and_resumes(version, tmp_path):
    path, expected = stored_run(f"format{version}", tmp_path)
    run = rgsc_jax.load_run(path)
    assert (len(run.metrics), run.snapshots) == (2, [0, 2])

    states = states_after(make_game(run.config.game), [[], [4], [0, 5]])
    predict = jax.jit(make_network(run.config).predict)
    prediction = predict(load_weights(find_snapshot(run)), states.observation)
    for name, values in expected["prediction"].items():
        np.testing.assert_allclose(getattr(prediction, name), values, atol=1e-4)
    assert full_state(run).workers.replay.rings.size.sum() == run.metrics[-1]["replay_size"]
    assert rgsc_jax.match(path, "random", games=20).games == 20
    assert_resumes(path, expected, *TINY, *FLAGS.get(version, ()), "--snapshot-every", "2")


@pytest.mark.parametrize("name", ["format4-muzero", "format5-muzero", "format5-surprise"])
@pytest.mark.slow
def test_a_stored_run_of_another_agent_or_rule_resumes(name, tmp_path):
    assert_resumes(*stored_run(name, tmp_path))


def test_a_flipped_bit_in_an_older_save_is_noticed(tmp_path):
    save = stored_run("format5", tmp_path)[0] / "checkpoints/2"
    metadata = json.loads((save / "_CHECKPOINT_METADATA").read_text())
    metadata["custom_metadata"]["checksums"]["learner.key"] ^= 1
    (save / "_CHECKPOINT_METADATA").write_text(json.dumps(metadata))
    with pytest.raises(rgsc_jax.RunError, match=r"learner\.key is not what was saved"):
        read_save(save)
