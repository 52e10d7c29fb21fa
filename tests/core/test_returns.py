import jax
import numpy as np
import pytest

from rgsc_jax.core.losses import ranking_loss
from rgsc_jax.core.regret import horizon_regret
from rgsc_jax.core.returns import lambda_returns, mixed_returns, n_step_returns

# Two episodes side by side: three plies that end by the rules, then four cut by a time limit.
REWARDS = np.float32([1, 2, 4, 8, 16, 32, 64])
VALUES = np.float32([100, 200, 400, 800, 1600, 3200, 6400])
LEFT = np.array([2, 1, 0, 3, 2, 1, 0])
ENDS = np.arange(7) < 3


@pytest.mark.parametrize(
    ("n", "expected"),
    [
        (1, [1 + 100, 2 + 200, 4, 8 + 800, 16 + 1600, 32 + 3200, 6400]),
        (2, [1 + 1 + 100, 2 + 2, 4, 8 + 8 + 800, 16 + 16 + 1600, 32 + 3200, 6400]),
        (9, [1 + 1 + 1, 2 + 2, 4, 8 + 8 + 8 + 800, 16 + 16 + 1600, 32 + 3200, 6400]),
    ],
)
def test_a_return_stops_at_an_end_and_takes_a_value_at_a_time_limit(n, expected):
    np.testing.assert_allclose(n_step_returns(REWARDS, VALUES, LEFT, ENDS, n, 0.5), expected)


def test_regret_is_the_mean_relative_error_up_to_the_horizon_or_the_end():
    # The errors are (2·1/2)² = 1, 0, (2·3/4)² = 2.25 and (2·1/4)² = 0.25. The last ply is stale.
    values, returns = np.float32([1, 5, 0, 2, 99]), np.float32([0, 5, 3, 1, 0])
    played = np.arange(5) < 4
    regrets = horizon_regret(values, returns, played, 2)
    np.testing.assert_allclose(regrets, [0.5, 1.125, 1.25, 0.25, 0])
    regrets = horizon_regret(values, returns, played, 9)
    np.testing.assert_allclose(regrets, [3.5 / 4, 2.5 / 3, 1.25, 0.25, 0], rtol=1e-6)


def test_large_returns_keep_their_order_and_a_ranking_loss_that_teaches():
    values, returns = np.float32([10, 10, 10, 10]), np.float32([10, 12, 30, -10])
    small, large = (
        horizon_regret(values * x, returns * x, np.ones(4, bool), 1) for x in (1e3, 1e9)
    )
    np.testing.assert_allclose(large, [0, 4 / 121, 1, 4], rtol=1e-5)
    np.testing.assert_allclose(small, large, rtol=1e-3)
    gradient = jax.grad(ranking_loss)(np.zeros(4, np.float32), large)
    assert (np.diff(gradient) < 0).all()


@pytest.mark.parametrize(
    ("td_lambda", "expected"), [(0, [0.5, -1, 0]), (0.5, [0.125, -0.25, 0.5]), (1, [1, 1, 1])]
)
def test_lambda_returns_of_a_worked_game(td_lambda, expected):
    values = np.float32([0.5, -1, 0, 99])  # the last belongs to an earlier game
    np.testing.assert_allclose(lambda_returns(values, 1.0, 3, td_lambda)[:3], expected)


@pytest.mark.parametrize("ends", [False, True])
def test_mixed_returns_follow_the_recursion_of_td_lambda(ends):
    (rewards, values), n, discount, mix = np.random.default_rng(0).normal(size=(2, 9)), 4, 0.9, 0.7

    def plain(ply, steps):
        if ply == 9:
            return 0
        if steps == 0 or (ply == 8 and not ends):
            return values[ply]
        return (1 - mix) * values[ply] + mix * (rewards[ply] + discount * plain(ply + 1, steps - 1))

    found = mixed_returns(rewards, values, 8 - np.arange(9), np.full(9, ends), n, discount, mix)
    np.testing.assert_allclose(found, [plain(ply, n) for ply in range(9)], atol=1e-5)
