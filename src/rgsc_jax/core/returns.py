"""Returns that stand in for the outcome as a value's target."""

import chex
import jax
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
    chex.assert_shape([reward, value, left, ends], (reward.size,))
    plies, ahead = jnp.arange(reward.size), jnp.arange(n)
    steps = jnp.minimum(n, left + ends)
    rewards = jnp.take(reward, plies[:, None] + ahead, mode="clip") * discount**ahead
    rest = discount**steps * jnp.take(value, plies + steps, mode="clip")
    return jnp.sum(rewards, axis=1, where=ahead < steps[:, None]) + jnp.where(steps > left, 0, rest)


def mixed_returns(
    reward: Array, value: Array, left: Array, ends: Array, n: int, discount: float, td_lambda: float
) -> Array:
    """[T] TD(λ) over at most n steps: the k-step returns, weighted by (1 − λ) · λ^k from k = 0.

    The n-step return has the rest of the weight. The arguments are those of `n_step_returns`.
    """

    def over(k: Array) -> Array:
        return n_step_returns(reward, value, jnp.minimum(left, k), ends & (left < k), n, discount)

    steps = jnp.arange(n + 1)
    weights = jnp.where(steps < n, 1 - td_lambda, 1) * td_lambda**steps
    return (weights[:, None] * jax.vmap(over)(steps)).sum(axis=0)


def lambda_returns(value: Array, outcome: Array, length: Array, td_lambda: float) -> Array:
    """[T] G_t = (1 − λ) · V_t + λ · G_(t+1), where G is the `outcome` after `length` plies.

    All are seen by one player. It is written out as a sum, so that no loop runs over the plies.
    """
    chex.assert_rank([value, outcome, length], [1, 0, 0])
    plies = jnp.arange(value.size)
    ahead = plies - plies[:, None]
    powers = td_lambda ** jnp.arange(value.size + 1.0)
    terms = powers[jnp.maximum(ahead, 0)] * value
    mixed = jnp.sum(terms, axis=1, where=(ahead >= 0) & (plies < length))
    return (1 - td_lambda) * mixed + powers[jnp.maximum(length - plies, 0)] * outcome
