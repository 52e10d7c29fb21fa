"""Regret: how badly the search misjudged the rest of a game."""

import jax.numpy as jnp
from jax import Array

MAX_REGRET = 4.0


def regret(action_value: Array, outcome: Array, played: Array) -> Array:
    """[T] R(s_t): the mean over plies i ≥ t of (V_selected(s_i) − z)². Zero where not `played`.

    `action_value` [T] and `outcome` [T] are both seen by the player to move at each ply.
    """
    error = jnp.where(played, (action_value - outcome) ** 2, 0.0)
    remaining = jnp.maximum(_sum_to_end(played.astype(jnp.int32)), 1)
    return jnp.where(played, _sum_to_end(error) / remaining, 0.0)


def _sum_to_end(x: Array) -> Array:
    return jnp.cumsum(x[::-1])[::-1]
