"""MuZero's unrolled targets, in worked cases."""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.networks.muzero import Outputs
from rgsc_jax.training.agents import Objective
from rgsc_jax.training.muzero import Sequence, read_sequence, unrolled_loss
from rgsc_jax.training.replay import Link, Sample, blank_position, pack_policy
from tests.helpers import keys


def sequences(name, slot, actions, outcomes, ends, symmetry=0):
    """Fifty reads of three steps. Slots 3, 4 and 0 hold one part, and 1 and 2 another."""
    game = make_game(name)
    position = tile(blank_position(game), 5)
    position = position._replace(policy=pack_policy(np.eye(game.num_actions)[actions]))
    left = np.array([0, 1, 0, 2, 1])
    link = Link(np.array(actions), np.float32([3, 9, 9, 1, 2]), np.zeros(5), left, np.full(5, ends))
    samples = Sample(position, np.float32(outcomes), {"regret": np.arange(5.0)}, link)
    read = jax.vmap(functools.partial(read_sequence, game, 3), (None, None, None, 0))
    return jax.device_get(jax.jit(read)(samples, slot, symmetry, keys(50)))


def test_past_the_end_any_action_pays_nothing_and_is_worth_nothing():
    many = sequences("minatar-breakout", 4, [2, 0, 0, 0, 1], [30, 99, 99, 10, 20], ends=True)
    one = take(many, 0)
    assert (one.targets["regret"], *one.actions[:2]) == (4, 1, 2)
    assert set(many.actions[:, 2]) == {0, 1, 2}
    assert (one.rewards.tolist(), one.values.tolist()) == ([2, 3, 0], [20, 30, 0, 0])
    assert one.policies.tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]
    assert one.has_reward.all()
    assert one.has_value.all()


def test_past_a_time_limit_nothing_is_taught():
    one = take(sequences("minatar-breakout", 4, [2, 0, 0, 0, 1], [30, 9, 9, 10, 20], False), 0)
    assert one.has_reward.tolist() == [True, True, False]
    assert one.has_value.tolist() == [True, True, False, False]
    assert not one.policies[2:].any()


def test_a_board_games_result_stands_past_its_end_for_each_side_in_turn():
    one = take(sequences("connect4", 4, [2, 0, 0, 0, 1], [1, 0, 0, 1, -1], ends=True), 0)
    assert one.values.tolist() == [-1, 1, -1, 1]


def test_actions_turn_with_the_board():
    # A quarter turn, which is not its own inverse. Each policy is all on the move played.
    one = take(sequences("gomoku5", 3, [7, 0, 0, 1, 5], np.ones(5), True, symmetry=1), 0)
    assert one.actions.tolist() == one.policies[:3].argmax(axis=1).tolist() == [15, 21, 11]


def test_the_unrolled_loss_of_a_worked_case():
    # A latent state is one number, which each action adds to. It is also the value.
    def predict(latent):
        return Outputs(Prediction(np.zeros((len(latent), 2)), latent), None)

    def loss(first):
        network = SimpleNamespace(
            represent=lambda x: x * first,
            advance=lambda latent, action: latent + action,
            predict=predict,
            reward_logits=lambda latent: None,
        )
        batch = Sequence(
            observation=np.ones(1),
            targets={},
            actions=np.array([[1, 1, 1]]),
            rewards=np.zeros((1, 3)),
            policies=np.float32([[[1, 0], [0.5, 0.5], [0, 0], [0, 0]]]),
            values=np.zeros((1, 4)),
            has_reward=np.ones((1, 3), bool),
            has_value=np.array([[True, True, True, False]]),
        )
        return unrolled_loss(Objective(SimpleNamespace(heads=(), weights={}), 2), network, batch)

    gradient, metrics = jax.grad(loss, has_aux=True)(1.0)
    assert metrics["loss_policy"] == pytest.approx(np.log(2) * (1 / 2 + 1 / 6))
    assert metrics["loss_value"] == pytest.approx(1 / 2 + (4 + 9) / 6)
    assert gradient == pytest.approx(2 / 2 + (4 + 6 * 0.5) / 6)
