import functools
import re

import jax
import numpy as np
import pytest

from rgsc_jax import configure, train
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.trainer import Trainer
from tests.helpers import assert_trees_equal, tiny_config
from tests.run.checks import full_state


def first_iteration(trainer):
    state = trainer.init()
    return trainer.iterate(state, trainer.live(state.workers))


@functools.cache
def with_sgd(devices):
    # Adam would blow up the rounding in a gradient that is zero in theory.
    config = tiny_config(learner={"optimizer": "sgd", "learning_rate": 0.02})
    return first_iteration(Trainer(config, jax.devices()[:devices]))


@pytest.mark.parametrize("devices", [2, 4])
@pytest.mark.slow
def test_the_number_of_devices_changes_nothing_but_rounding(devices):
    (one, _, _), (many, _, metrics) = with_sgd(1), with_sgd(devices)
    assert metrics["updates"] == 4
    assert len(many.workers.replay.samples.outcome.sharding.device_set) == devices
    assert many.workers.replay.samples.outcome.addressable_shards[0].data.shape[0] == 4 // devices
    assert_trees_equal(one.workers.lanes.line, many.workers.lanes.line)
    assert_trees_equal(one.workers.replay.samples.outcome, many.workers.replay.samples.outcome)
    jax.tree.map(
        functools.partial(np.testing.assert_allclose, atol=1e-4), one.learner, many.learner
    )


def test_an_iteration_moves_nothing_to_or_from_the_host_unasked():
    trainer = Trainer(tiny_config())
    state, positions, _ = first_iteration(trainer)
    with jax.transfer_guard("disallow"):
        after, _, metrics = trainer.iterate(state, positions)
    assert metrics["updates"] == 4
    assert state.workers.replay.samples.outcome.is_deleted(), "replay is donated, not copied"
    in_progress = after.workers.lanes.line.length - after.workers.lanes.first_ply
    assert metrics["replay_size"] + in_progress.sum() == 2 * trainer.config.states_per_iteration


@pytest.mark.parametrize("method", ["alphazero", "go-exploit", "katago-fork"])
@pytest.mark.slow
def test_baselines_take_the_same_path_without_regret_heads(method):
    control = {"variant": "gesr", "fork_probability": 0.5}
    trainer = Trainer(
        tiny_config(method=method, workers=3, search={"algorithm": "puct"}, control=control),
        jax.devices()[:1],
    )
    state, _, metrics = first_iteration(trainer)
    assert not {"ranking", "regret"} & state.learner.weights.params.keys()
    assert {x for x in metrics if x.startswith("loss_")} == {"loss_policy", "loss_value"}
    initial = jax.device_get(trainer.init_learner().weights.params["policy"])
    moved = jax.tree.map(
        lambda a, b: np.abs(a - b).max(), initial, state.learner.weights.params["policy"]
    )
    assert 0 < moved["cells"]["kernel"] < 0.02, "four steps of Adam, at a rate of 0.003"
    assert (metrics["start_ply"] > 0) == (method != "alphazero")
    batch = jax.eval_shape(
        trainer.programs.learner.draw_batch, state.workers.replay, state.learner.key
    )
    assert batch.outcome.shape == (32,), "three workers still fill the batch exactly"


def test_the_schedule_scales_the_whole_step():
    trainer = Trainer(tiny_config())
    (learner, workers, _), *_ = first_iteration(trainer)
    before = jax.device_get(learner.weights.params["stem"]["conv"]["kernel"])
    whole, quarter = (
        trainer.learn(trainer.programs.replicate(learner), workers.replay, 1, rate_share=share)[0]
        for share in (1.0, 0.25)
    )
    steps = [x.weights.params["stem"]["conv"]["kernel"] - before for x in (whole, quarter)]
    assert np.abs(steps[0]).max() > 1e-3
    np.testing.assert_allclose(steps[0] / 4, steps[1], atol=1e-6)


@pytest.mark.slow
def test_updates_wait_for_the_first_finished_games():
    _, _, metrics = first_iteration(Trainer(tiny_config(selfplay={"states": 9})))
    assert (metrics["games"], metrics["updates"], metrics["loss_policy"]) == (0, 0, None)


@pytest.mark.parametrize("game", ["go9", "othello10", "hex11"])
@pytest.mark.slow
def test_the_paper_preset_lowers_for_accelerators_with_no_callback(game):
    trainer = Trainer(configure(game=game, method="rgsc", preset="paper"))
    learner, workers, _ = trainer.abstract_state()
    positions = trainer.abstract_live()
    play = trainer.programs.play.trace(
        learner.weights, workers, positions, *trainer.play_arguments(0, 1)
    )
    update = trainer.programs.update.trace(learner, workers.replay, trainer.abstract_scalar())
    for platform in ("tpu", "cuda"):
        texts = [x.lower(lowering_platforms=(platform,)).as_text() for x in (play, update)]
        assert all("stablehlo.convolution" in text for text in texts)
        assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", "".join(texts))
        assert not re.search(r"all_reduce|all_gather|all_to_all|collective", texts[0])


@pytest.mark.slow
def test_the_average_of_the_weights_is_what_plays_and_what_a_snapshot_holds(tmp_path):
    run = train(tiny_config(iterations=1, learner={"averaging": 3}), tmp_path)
    trainer, (learner, workers, _) = Trainer(run.config), full_state(run)
    average = jax.device_get(learner.average)
    assert_trees_equal(load_weights(find_snapshot(run)), average)
    (tmp_path / "snapshots/1/arrays.npz").unlink()
    assert_trees_equal(load_weights(find_snapshot(run)), average)

    later = jax.device_get(trainer.learn(learner, workers.replay, 1)[0])
    expected = jax.tree.map(lambda old, new: 0.75 * old + 0.25 * new, average, later.weights)
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-6), later.average, expected)

    sound, spoilt = full_state(run), full_state(run)
    nothing = jax.tree.map(lambda x: x * np.nan, spoilt.learner.weights)
    spoilt = spoilt._replace(learner=spoilt.learner._replace(weights=nothing))
    played = [trainer.iterate(x, trainer.live(x.workers))[0].workers for x in (sound, spoilt)]
    assert_trees_equal(*played)
