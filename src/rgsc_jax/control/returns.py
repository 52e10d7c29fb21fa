"""The n-step return, which stands in for the outcome where a game has rewards along the way."""

import jax.numpy as jnp
from jax import Array


def n_step_returns(
    reward: Array, value: Array, left: Array, ends: Array, n: int, discount: float
) -> Array:
    """[T] G_t = Σ over k < n of discount^k · r_(t+k), plus discount^n · V_(t+n).

    `left` [T] counts the plies of the same episode that follow each. If the last of them `ends`
    [T] the episode, nothing is added beyond it. Otherwise, as at a time limit, the sum stops
    before that ply and takes its value.
    """
    plies, ahead = jnp.arange(reward.size), jnp.arange(n)
    steps = jnp.minimum(n, left + ends)
    rewards = jnp.take(reward, plies[:, None] + ahead, mode="clip") * discount**ahead
    rest = discount**steps * jnp.take(value, plies + steps, mode="clip")
    return jnp.sum(rewards, axis=1, where=ahead < steps[:, None]) + jnp.where(steps > left, 0, rest)
