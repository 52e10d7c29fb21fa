import numpy as np
import pytest

from rgsc_jax.core.regret import outcome_regret, surprise, surprise_regret


def policy_regret(policy, logits):
    return surprise_regret(surprise(policy, logits))


def test_worked_case_of_a_restarted_game():
    # Played from ply 1 to ply 3. The squared errors are 0.25, 4 and 0.04.
    values = np.array([9.0, 0.5, 1.0, 0.8, np.nan])
    outcome = np.array([-1.0, 1.0, -1.0, 1.0, -1.0])
    played = np.array([False, True, True, True, False])
    np.testing.assert_allclose(
        outcome_regret(values, outcome, played), [0, 1.43, 2.02, 0.04, 0], atol=1e-6
    )


def test_the_policys_regret_is_a_quarter_of_the_divergence():
    logits = np.float32([0, np.log(3), -1e9])
    expected = (0.5 * np.log(0.5 / 0.25) + 0.5 * np.log(0.5 / 0.75)) / 4
    np.testing.assert_allclose(policy_regret(np.float32([0.5, 0.5, 0]), logits), expected, 1e-5)
    assert policy_regret(np.float32([0.25, 0.75, 0]), logits) < 1e-6
    assert policy_regret(np.float32([1, 0]), np.float32([-50, 0])) == 4


def test_shapes_that_would_broadcast_are_refused():
    with pytest.raises(AssertionError, match="shape"):
        outcome_regret(np.zeros(3), np.zeros(1), np.ones(3, bool))
    with pytest.raises(AssertionError, match="rank"):
        outcome_regret(*np.ones((3, 2, 3)))
