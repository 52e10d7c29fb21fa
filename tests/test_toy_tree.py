import jax
import numpy as np
import pytest

from experiments import toy_tree


def test_the_greedy_reward_on_a_worked_tree():
    # The root goes right, where there is a tie.
    q = np.array([[0, 0], [0.1, 0.2], [0.9, 0], [0.3, 0.3]])
    assert toy_tree.greedy_reward(q, np.array([1, 0, 0.2, 0.6])) == pytest.approx(0.4)


@pytest.mark.slow
def test_every_rule_finds_the_sure_leaf_of_a_small_tree():
    keys = jax.random.split(jax.random.key(0), 8)
    reward, error = toy_tree.learn(2, 5000, 0.5, np.arange(3), keys)
    assert reward[:, :, -1].mean(axis=1).min() > 0.97
    assert np.median(error[:, :, -1]) < 1e-4
    assert len({x.tobytes() for x in np.asarray(error)}) == 3
