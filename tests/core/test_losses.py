import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from rgsc_jax.core import losses


def test_a_masked_state_is_not_in_the_set_whatever_it_holds():
    scores, regrets = np.log([1.0, 9.0, 3.0]), np.array([math.log(2), np.nan, math.log(4)])
    loss, gradient = jax.value_and_grad(losses.ranking_loss)(scores, regrets, np.array([1, 0, 1]))
    assert loss == pytest.approx(-math.log(2 / 4 + 4 * 3 / 4))
    assert np.sign(gradient).tolist() == [1, 0, -1]
    loss, gradient = jax.value_and_grad(losses.ranking_loss)(scores, regrets, np.zeros(3))
    assert (loss, *gradient) == (0, 0, 0, 0)


def test_the_ranking_loss_takes_one_set():
    with pytest.raises(AssertionError, match="rank"):
        losses.ranking_loss(np.zeros((2, 3)), np.zeros((2, 3)))


def test_an_unsaturated_tanh_has_the_gradient_of_a_cross_entropy():
    logits, outcomes = np.float32([-30, -1, 0, 2, 30]), np.float32([1, 0.5, -1, 1, -1])

    def ours(logits):
        return losses.squared_error(losses.unsaturated(jnp.tanh, logits), outcomes)

    def theirs(logits):  # tanh(x) = 2 · sigmoid(2x) − 1
        return 2 * optax.sigmoid_binary_cross_entropy(2 * logits, (1 + outcomes) / 2).mean()

    assert ours(logits) == pytest.approx(np.mean((np.tanh(logits) - outcomes) ** 2))
    np.testing.assert_allclose(jax.grad(ours)(logits), jax.grad(theirs)(logits), atol=1e-6)
