"""Search in the latent space, against mctx's own MuZero policies."""

import functools

import jax
import jax.numpy as jnp
import mctx
import numpy as np
import pytest

from rgsc_jax import configure
from rgsc_jax.networks.heads import expectation
from rgsc_jax.training.build import make_agent
from tests.helpers import keys, plain_search, random_weights, search, states_after

STOCK = {
    "puct": functools.partial(mctx.muzero_policy, dirichlet_fraction=0.0),
    "gumbel": functools.partial(mctx.gumbel_muzero_policy, gumbel_scale=0.0),
}


@pytest.mark.parametrize(
    ("name", "algorithm", "discount"), [("minatar-breakout", "puct", 0.997), ("hex3", "gumbel", -1)]
)
def test_the_trees_are_mctxs(name, algorithm, discount):
    agent = make_agent(configure(game=name, agent="muzero", method="rgsc", preset="smoke"))
    game, weights = agent.game, random_weights(agent.network)
    network = agent.network.module(weights)
    if name == "hex3":
        states = states_after(game, [[], [4], [4, 0], [0, 1, 2]])
    else:
        states = jax.jit(jax.vmap(game.draw_initial))(keys(4))

    def outputs(latent):
        prediction = network.predict(latent).prediction
        return {"prior_logits": prediction.logits, "value": prediction.value}

    def step(params, key, action, latent):
        latent, discounts = network.advance(latent, action), jnp.full(4, discount, jnp.float32)
        logits = network.reward_logits(latent)
        reward = jnp.zeros(4) if logits is None else expectation(logits)
        return mctx.RecurrentFnOutput(reward=reward, discount=discounts, **outputs(latent)), latent

    @jax.jit
    def both():
        latent = network.represent(states.observation)
        root = mctx.RootFnOutput(embedding=latent, **outputs(latent))
        stock = STOCK[algorithm](None, keys(1)[0], root, step, 24, ~states.legal_action_mask)
        config = plain_search(algorithm, 24, dirichlet_fraction=0.0, temperature=0.0)
        return stock.search_tree, search(agent.model(weights), config, keys(4), states).tree

    stock, ours = jax.device_get(both())
    assert ours.embeddings.depth.max() > 2
    assert not ours.children_visits[:, 0][~states.legal_action_mask].any()
    np.testing.assert_array_equal(ours.children_visits, stock.children_visits)
    np.testing.assert_allclose(ours.node_values, stock.node_values, rtol=1e-4, atol=1e-5)
