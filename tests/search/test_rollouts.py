import functools

import jax
import numpy as np
import pytest

from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.search.model import TrueRules
from tests.helpers import keys, plain_search, search, states_after

GAME = make_game("hex3-noswap")


def searcher(weight):
    def evaluate(observation):
        return Prediction(
            np.zeros((len(observation), 9), np.float32), np.full(len(observation), 0.2, np.float32)
        )

    config = plain_search(simulations=2, dirichlet_fraction=0.0, rollout_weight=weight)
    return functools.partial(search, TrueRules(GAME, evaluate), config)


@pytest.mark.slow
def test_each_nodes_value_is_mixed_with_one_random_game():
    # Black needs a3 or b3. White gets two of the five free cells, and so both one time in ten.
    # After Black's a1, the first leaf, it gets two of four: one time in six.
    states = states_after(GAME, ["b1 a2 b2 c2"] * 2048)
    values = jax.jit(searcher(0.25))(keys(2048), states).tree.raw_values
    assert set(np.round(np.asarray(values, float), 4).ravel()) == {0.4, -0.1}
    outcomes = (np.asarray(values) - 0.75 * 0.2) / 0.25
    assert outcomes.mean(axis=0)[:2] == pytest.approx([1 - 2 / 10, -(1 - 2 / 6)], abs=0.05)


def test_they_add_nothing_to_the_program_when_they_are_off():
    arguments = keys(1), states_after(GAME, [""])
    loops = [str(jax.make_jaxpr(searcher(x))(*arguments)).count("while[") for x in (0.0, 0.5)]
    assert loops == [1, 3], "the walk down; then the root's game and the leaf's"
