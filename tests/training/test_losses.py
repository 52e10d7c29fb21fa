import math

import jax
import numpy as np
import pytest

from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.networks.layers import Architecture
from rgsc_jax.networks.network import Network
from rgsc_jax.training.agents import Objective
from rgsc_jax.training.build import make_learner, make_method, make_selfplay
from rgsc_jax.training.replay import Batch
from tests.helpers import RGSC_HEADS, tiny_config


def objective_of(config):
    selfplay = make_selfplay(config, make_method(config))
    return make_learner(config, selfplay, None).objective


def ranking_metric(ranking, regret, **learner):
    config = tiny_config(learner=learner | {"batch_size": 6 * 4})
    zeros, objective = np.zeros(len(regret)), objective_of(config)
    batch = Batch(
        zeros[:, None],
        zeros[:, None] == 0,
        zeros[:, None],
        zeros,
        {"ranking": regret, "regret": regret},
    )
    prediction = Prediction(zeros[:, None], zeros, {"ranking": ranking, "regret": regret})
    return objective.of_positions(prediction, batch, None)[1]["loss_ranking"]


def test_the_ranking_loss_pushes_the_higher_regret_up():
    ranking, regret = np.log([1.0, 3.0, 5.0, 5.0]), np.log([2.0, 4.0, 1.0, 3.0])
    gradient = jax.grad(ranking_metric)(ranking, regret, ranking_group=2)
    assert np.sign(gradient).tolist() == [1, -1, 1, -1]


def test_dealt_groups_span_the_range_and_weigh_the_highest_regrets():
    regret, shares = np.array([3.0, 0, 4, 1, 2, 0.5]), np.array([1.0, 1, 2, 1, 3, 1])
    # Sorted and dealt in two: R is 0, 1, 3 with shares 1, 1, 1, and 0.5, 2, 4 with 1, 3, 2.
    first = (1 + math.exp(1 / 9) + math.exp(3)) / 3
    second = (1 + 3 * math.exp(2 * (1.5 / 3.5) ** 2) + 2 * math.exp(4)) / 6
    expected, dealt = (
        -(math.log(first) + math.log(second)) / 2,
        {"ranking_group": 3},
    )
    assert ranking_metric(np.log(shares), regret, **dealt) == pytest.approx(expected)
    assert ranking_metric(np.log(shares), np.ones(6), **dealt) == pytest.approx(0, abs=1e-6)


def test_all_four_losses_on_a_worked_case():
    logits = np.log([[1.0, 3.0, 99.0], [1.0, 1.0, 2.0]])
    prediction = Prediction(
        logits, np.array([0.5, 0.0]), {"ranking": np.ones(2), "regret": np.array([0.5, 1.0])}
    )
    legal, policy = np.array([[1, 1, 0], [1, 1, 1]], bool), np.array([[0.5, 0.5, 0], [0, 0, 1]])
    config = tiny_config(learner={"ranking_group": 2, "value_weight": 0.5, "regret_weight": 3.0})
    batch = Batch(
        legal,
        legal,
        policy,
        np.array([1.0, -1.0]),
        dict.fromkeys(("ranking", "regret"), np.ones(2)),
    )
    total, metrics = objective_of(config).of_positions(prediction, batch, None)
    metrics = {name: x for name, x in metrics.items() if not name.startswith("stalled_")}
    expected = {
        "loss_policy": (math.log(4) / 2 + math.log(4 / 3) / 2 + math.log(2)) / 2,
        "loss_value": 0.625,
        "loss_ranking": 0,
        "loss_regret": 0.125,
    }
    assert metrics == pytest.approx(expected | {"ranking_spread": 0}, abs=1e-6)
    assert total == pytest.approx(expected["loss_policy"] + 0.3125 + 0.375, abs=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_gradients_are_finite_and_reach_every_head_with_one_legal_move(dtype):
    game, rng = make_game("othello4"), np.random.default_rng(0)
    network = Network(game, Architecture(1, 8, 8, dtype), RGSC_HEADS)
    weights = jax.jit(network.init)(jax.random.PRNGKey(0))
    legal = np.eye(17, dtype=bool)[:8]
    batch = Batch(
        rng.random((8, 4, 4, 2)) < 0.3,
        legal,
        np.float32(legal),
        np.ones(8),
        dict.fromkeys(("ranking", "regret"), jax.numpy.asarray(rng.random(8))),
    )

    def loss(params):
        prediction, *_ = network.predict_training(
            weights._replace(params=params), batch.observation
        )
        assert {x.dtype for x in jax.tree.leaves(prediction)} == {np.dtype("float32")}
        return Objective(make_method(tiny_config()), 4).of_positions(prediction, batch, None)

    program = jax.jit(jax.grad(loss, has_aux=True))
    gradients, metrics = program(weights.params)
    assert metrics["loss_policy"] == 0
    assert all(x.dtype == np.float32 and np.isfinite(x).all() for x in jax.tree.leaves(gradients))
    assert all(gradients[head]["output"]["kernel"].any() for head in ("value", "ranking", "regret"))
    assert ("bf16" in program.lower(weights.params).as_text()) == (dtype == "bfloat16")
