"""Whole runs of the options that change what a run directory holds."""

import shutil

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, configure, match, train
from rgsc_jax.games import make_game
from rgsc_jax.play.named_players import open_players
from rgsc_jax.play.players.names import MatchSettings
from rgsc_jax.run.starts import warm_up
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import Trainer
from tests.helpers import assert_trees_equal, states_after, tiny_config

pytestmark = pytest.mark.slow


def growing(**overrides):
    """It has no regret heads, and a gate that nothing passes."""
    settings = {"method": "go-exploit", "control": {"variant": "geve"}, "workers": 4}
    return tiny_config(**settings, gate={"games": 8, "threshold": 1.0}, **overrides)


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    path = tmp_path_factory.mktemp("baseline")
    train(growing(iterations=1, network={"channels": 4}), path)
    return train(growing(iterations=2, network={"channels": 4}), path)


def predict(run, iteration):
    states = states_after(make_game(run.config.game), [[], [4], [0, 5]])
    weights = load_weights(find_snapshot(run, iteration))
    return jax.jit(make_network(run.config).predict)(weights, states.observation)


def test_an_expanding_archive_keeps_every_state_when_its_run_is_extended(baseline):
    workers = load_checkpoint(baseline, 2).workers
    np.testing.assert_array_equal(workers.control.ring.size, workers.replay.rings.size)
    assert workers.control.ring.size.min() > 144 // 4
    with pytest.raises(UsageError, match=r"search control, at .* Lower --iterations"):
        train(growing(iterations=10**7, selfplay={"states": 10**4}), baseline.path / "huge")


def test_the_champion_plays_until_it_is_beaten(baseline):
    state = load_checkpoint(baseline, 2)
    assert [row["gate_passed"] for row in baseline.metrics] == [0, 0]
    assert_trees_equal(state.champion, load_weights(find_snapshot(baseline, 0)))
    # With weights that would spoil every game, the learner shows that it does not play.
    trainer = Trainer(baseline.config)
    spoilt = state.learner._replace(
        weights=jax.tree.map(lambda x: x * np.nan, state.learner.weights)
    )
    played = [
        trainer.iterate(x, trainer.live(x.workers))[0].workers
        for x in (state._replace(learner=spoilt), load_checkpoint(baseline, 2))
    ]
    assert_trees_equal(*played)


def test_fine_tuning_warms_up_new_heads_and_the_prb_and_nothing_else(baseline, tmp_path):
    source = shutil.copytree(baseline.path, tmp_path / "source")
    settings = {"method": "rgsc", "preset": "smoke", "init_from": str(source)}
    settings["finetune"] = {"restarts": True}
    run = train(configure(**settings, iterations=1), tmp_path / "run")
    assert (run.config.game, run.config.network.channels) == ("hex3-noswap", 4)

    before, after = predict(baseline, 2), predict(run, 0)
    np.testing.assert_allclose(after.logits, before.logits, atol=1e-6)
    np.testing.assert_allclose(after.value, before.value, atol=1e-6)
    fresh = jax.device_get(Trainer(run.config).init_learner().weights)
    warmed = load_weights(find_snapshot(run, 0))
    for head in ("ranking", "regret"):
        assert (
            warmed.params[head]["output"]["kernel"] != fresh.params[head]["output"]["kernel"]
        ).any()
    original = load_weights(find_snapshot(baseline))
    old, new = make_network(baseline.config), make_network(run.config)
    assert_trees_equal(old.graft(jax.tree.map(np.zeros_like, original), new, warmed), original)

    (row,), workers = run.metrics, load_checkpoint(run, 1).workers
    in_progress = (workers.lanes.line.length - workers.lanes.first_ply).sum()
    assert row["replay_size"] + in_progress == row["states"], "warm-up games stay out of replay"
    start = jax.device_get(warm_up(Trainer(run.config), old, original)[0].workers)
    assert start.control.buffer.filled.any(axis=1).all()
    assert start.control.buffer.replays.any(), "some of the games that filled it were restarts"
    assert not start.replay.rings.size.any()
    assert (row["warmup_states"] >= 16 * 5, row["init_iteration"]) == (True, 2)

    shutil.rmtree(source)
    again = train(configure(**settings, game="hex3-noswap", iterations=1), run.path)
    assert again.config == run.config, "a run no longer needs the one that it began from"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"game": "hex4"}, "was trained on hex3-noswap"),
        ({"network": {"blocks": 2}}, "has network.blocks 1, which fine-tuning keeps"),
    ],
)
def test_fine_tuning_refuses_another_game_or_network(baseline, tmp_path, settings, message):
    with pytest.raises(UsageError, match=message):
        train(tiny_config(init_from=f"{baseline.path}@1", **settings), tmp_path)
    assert not list(tmp_path.iterdir())


def test_contempt_is_for_the_first_player_of_a_match(baseline):
    specs = [find_snapshot(baseline)] * 2
    with open_players(make_game("hex3-noswap"), specs, MatchSettings(contempt=5)) as players:
        assert [(x.search.algorithm, x.search.contempt) for x in players] == [
            ("puct", 5),
            ("puct", 0),
        ]
    with pytest.raises(UsageError, match="first player's search"):
        match("random", baseline.path, contempt=5)
