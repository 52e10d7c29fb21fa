import jax
import numpy as np
import pytest

from rgsc_jax.networks.heads import expectation, relative_error, two_hot, unbounded_value


def test_a_number_is_shared_between_the_bins_around_its_squashed_value():
    # h(8) = √9 − 1 + 0.008, and h(−1.25) = −(1.5 − 1) − 0.00125. 1e6 is past the last bin.
    expected = [
        [0, 0, 0, 0, 0, 0.992, 0.008],
        [0, 0, 0.50125, 0.49875, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 1],
    ]
    np.testing.assert_allclose(two_hot(np.float32([8, -1.25, 1e6]), 7), expected, atol=1e-6)


def test_the_expectation_undoes_it():
    numbers = np.float32([0, 0.01, -0.7, 3, 250, -5166, 50_000])
    logits = np.log(np.maximum(two_hot(numbers, 601), 1e-30))
    np.testing.assert_allclose(expectation(logits), numbers, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e6])
def test_an_unbounded_value_is_drawn_to_the_mean_of_skewed_returns(unit):
    returns = unit * np.float32([0] * 3 + [400])

    def slope(value):
        logits = np.full(4, np.arcsinh(value), np.float32)
        return jax.grad(lambda x: relative_error(unbounded_value(x, unit), returns, unit))(
            logits
        ).sum()

    assert slope(99) < 0 < slope(101)
