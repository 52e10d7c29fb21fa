"""Run directories that released versions wrote. They are never edited or written again."""

import json

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.games import make_game
from rgsc_jax.store.checkpoints import read_checkpoint
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.store.upgrade import FORMAT
from rgsc_jax.training.build import make_network
from tests.helpers import TINY, assert_trees_equal, nearly, states_after, stored_run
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
    if version < 7:
        changes = {x["setting"]: x["old"] for x in json.loads((path / "changes.json").read_text())}
        assert changes.items() >= {"learner.ranking_sets": "adjacent"}.items()


KINDS = "go growth puct go-exploit gate dice-go-exploit solo solo-forks muzero"


@pytest.mark.parametrize(
    "name",
    [
        "format4-muzero",
        "format5-muzero",
        "format5-surprise",
        *(f"format6-{x}" for x in KINDS.split()),
    ],
)
@pytest.mark.slow
def test_a_stored_run_of_each_kind_goes_on_as_its_release_would(name, tmp_path):
    assert_resumes(*stored_run(name, tmp_path))


@pytest.mark.parametrize("kind", ["chess", "dice", "forks"])
def test_the_weights_the_optimizer_replay_and_the_method_arrive_whole(kind, tmp_path):
    path = stored_run(f"format6-{kind}", tmp_path)[0]
    run, stored = rgsc_jax.load_run(path), dict(np.load(path / "checkpoints/2/arrays.npz"))
    loaded = by_name(jax.device_get(full_state(run, devices=2)))
    kept = [name for name in stored if name in loaded]
    assert_trees_equal(*({name: x[name] for name in kept} for x in (stored, loaded)))
    for name in stored.keys() - kept:
        if ".mu." in name:  # Muon takes the trunk of a game of one cell, with its momentum
            assert_trees_equal(stored[name], loaded[name.replace(".adam.", ".muon.")])
        else:
            assert any(x in name for x in (".nu.", ".memo.", ".tallies.", ".drawn")), name


@pytest.mark.slow
def test_with_muon_in_its_trunk_a_stored_game_of_dice_plays_on_as_it_would_have(tmp_path):
    path, expected = stored_run("format6-dice", tmp_path)
    learnt = ("loss_", "stalled_", "ranking_spread")
    played = {k: x for k, x in expected["iteration_3"].items() if not k.startswith(learnt)}
    assert_resumes(path, {"iteration_3": played})


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "iterations"), [("go", 2), ("muzero", 1)])
def test_a_stored_runs_settings_give_its_metrics_again(kind, iterations, tmp_path):
    """MuZero's first regrets are near 1e-7, so from then on a processor's rounding decides."""
    stored = rgsc_jax.load_run(stored_run(f"format6-{kind}", tmp_path)[0])
    config = rgsc_jax.configure(file=stored.path / "config.toml")
    steps = rgsc_jax.iterate(config, tmp_path / "new")
    for row, step in zip(stored.metrics[:iterations], steps, strict=False):
        assert {name: step.metrics[name] for name in nearly(row)} == nearly(row)


def test_an_array_that_no_step_names_may_not_be_missing(tmp_path):
    path = stored_run("format6", tmp_path)[0]
    arrays = dict(np.load(file := path / "checkpoints/2/arrays.npz"))
    del arrays["workers.control.buffer.priorities"]
    np.savez(file, **arrays)
    with pytest.raises(rgsc_jax.RunError, match=r"differ in workers\.control\.buffer\.priorities"):
        full_state(rgsc_jax.load_run(path))


def test_a_flipped_bit_in_an_older_save_is_noticed(tmp_path):
    save = stored_run("format5", tmp_path)[0] / "checkpoints/2"
    metadata = json.loads((save / "_CHECKPOINT_METADATA").read_text())
    metadata["custom_metadata"]["checksums"]["learner.key"] ^= 1
    (save / "_CHECKPOINT_METADATA").write_text(json.dumps(metadata))
    with pytest.raises(rgsc_jax.RunError, match=r"learner\.key is not what was saved"):
        read_checkpoint(save)


@pytest.mark.slow
def test_a_game_whose_init_draws_keeps_the_one_start_that_it_had(tmp_path):
    path, expected = stored_run("format5-random-init", tmp_path)
    assert_resumes(path, expected, "--trust", str(path / "dealt.py"))
