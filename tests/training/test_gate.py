from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

from rgsc_jax.base.mesh import make_mesh
from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.build import make_search
from rgsc_jax.training.gate import Gate
from tests.helpers import tiny_config


def test_a_challenger_takes_over_only_above_the_threshold():
    """The weights are a list of cells, which a player takes in order."""
    config = tiny_config(search={"simulations": 1})
    network = SimpleNamespace(
        evaluator=lambda order: (
            lambda x: Prediction(
                jnp.tile(-100.0 * jnp.argsort(order), (len(x), 1)), jnp.zeros(len(x))
            )
        )
    )
    game = make_game(config.game)
    judge = jax.jit(
        Gate(Agent(game, network), make_search(config.search), 4, 0.55, make_mesh(4)).judge
    )
    # The short diagonal joins either pair of sides. The other player takes all else first.
    strong, weak = jnp.array([4, 2, 6, 0, 1, 3, 5, 7, 8]), jnp.array([0, 8, 1, 3, 5, 7, 2, 4, 6])
    twin = jnp.array(
        [4, 2, 6, 0, 1, 3, 5, 8, 7]
    )  # it plays as `strong` does, so each wins a colour
    for challenger, champion, score, winner in [
        (strong, weak, 1, strong),
        (weak, strong, 0, strong),
        (twin, strong, 0.5, strong),
    ]:
        after, verdict = judge(challenger, champion, jax.random.PRNGKey(0))
        assert verdict["gate_score"] == pytest.approx(score)
        assert after.tolist() == winner.tolist()
