"""Returns that stand in for the outcome as a value's target."""

import chex
import jax
import jax.numpy as jnp
from jax import Array


def n_step_returns(
    reward: Array, value: Array, left: Array, ends: Array, n: int, discount: float
) -> Array:
    """G_t = Σ over k < n of discount^k · r_(t+k), plus discount^n · V_(t+n).

    Args:
        reward: [T] for the move at each ply.
        value: [T] of each position.
        left: [T] how many plies of the same episode follow each.
        ends: [T] bool: whether the last of those ends the episode. If not, as at a time limit, the
            sum stops before that ply and takes its value.
        n: The most rewards in a sum.
        discount: Of each ply.

    Returns:
        [T] returns.

    Example:
        episode = jnp.ones(3), jnp.zeros(3), jnp.array([2, 1, 0]), jnp.ones(3, bool)
        assert returns.n_step_returns(*episode, n=2, discount=1.0).tolist() == [2, 2, 1]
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
    """TD(λ) over at most n steps: the k-step returns, weighted by (1 − λ) · λ^k from k = 0.

    Args:
        reward, value, left, ends, n, discount: As for `n_step_returns`.
        td_lambda: λ. The n-step return has the weight that is left.

    Returns:
        [T] returns.

    Example:
        print(returns.mixed_returns(*episode, n=2, discount=1.0, td_lambda=0.5))
    """

    def over(k: Array) -> Array:
        return n_step_returns(reward, value, jnp.minimum(left, k), ends & (left < k), n, discount)

    steps = jnp.arange(n + 1)
    weights = jnp.where(steps < n, 1 - td_lambda, 1) * td_lambda**steps
    return (weights[:, None] * jax.vmap(over)(steps)).sum(axis=0)


def lambda_returns(value: Array, outcome: Array, length: Array, td_lambda: float) -> Array:
    """TD(λ) for a game whose only reward is its outcome: G_t = (1 − λ) · V_t + λ · G_(t+1).

    Args:
        value: [T] of each position, all from one player's view.
        outcome: From the same view.
        length: The plies of the game.
        td_lambda: λ.

    Returns:
        [T] returns.

    Example:
        print(returns.lambda_returns(jnp.zeros(3), jnp.float32(1), jnp.int32(3), 0.5))
    """
    chex.assert_rank([value, outcome, length], [1, 0, 0])
    plies = jnp.arange(value.size)
    ahead = plies - plies[:, None]
    powers = td_lambda ** jnp.arange(value.size + 1.0)
    terms = powers[jnp.maximum(ahead, 0)] * value
    mixed = jnp.sum(terms, axis=1, where=(ahead >= 0) & (plies < length))
    return (1 - td_lambda) * mixed + powers[jnp.maximum(length - plies, 0)] * outcome
