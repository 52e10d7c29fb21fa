import numpy as np

from rgsc_jax.control.regret import regret


def test_worked_case_of_a_restarted_game():
    # Played from ply 1 to ply 3. The squared errors are 0.25, 4 and 0.04.
    values = np.array([9.0, 0.5, 1.0, 0.8, np.nan])
    outcome = np.array([-1.0, 1.0, -1.0, 1.0, -1.0])
    played = np.array([False, True, True, True, False])
    np.testing.assert_allclose(regret(values, outcome, played), [0, 1.43, 2.02, 0.04, 0], atol=1e-6)
