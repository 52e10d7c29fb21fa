"""A stand-in for a network, with which two machines or two loops must build the same trees."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from rgsc_jax.networks.heads import Prediction


def trivial_network(game, spread=3.0):
    """Costs next to nothing: it looks up random outputs by a hash of the stones."""
    rng, rows = np.random.default_rng(0), 1021
    words = rng.integers(2**20, size=math.prod(game.board_shape) * 2, dtype=np.int32)
    table = Prediction(
        logits=jnp.float32(rng.normal(0, spread, (rows, game.num_actions))),
        value=jnp.float32(np.tanh(rng.normal(0, 0.3, rows))),
        heads={
            "ranking": jnp.float32(rng.normal(size=rows)),
            "regret": jnp.float32(rng.uniform(size=rows)),
        },
    )

    def evaluate(observation):
        row = (observation[..., :2].reshape(len(observation), -1) * words).sum(axis=1) % rows
        return jax.tree.map(lambda x: x[row], table)

    return evaluate
