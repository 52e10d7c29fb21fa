"""Regret: how badly a position was misjudged. Each function takes one trajectory, or one ply."""

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

MAX_REGRET = 4.0  # the largest that the paper's regret can be


def outcome_regret(values: Array, outcomes: Array, mask: Array) -> Array:
    """The paper's R(s_t): the mean of (V_selected(s_i) − z)² over the plies i ≥ t.

    Args:
        values: [T] the search's value of the move played, for the player to move.
        outcomes: [T] the game's result z, for the same player.
        mask: [T] bool, true at the plies that were played.

    Returns:
        [T] regrets, zero outside the mask.

    Example:
        assert regret.outcome_regret(jnp.array([0.0, 1.0]), jnp.ones(2), [True, True])[0] == 0.5
    """
    values, outcomes, mask = _trajectory(values, outcomes, mask)
    error = jnp.where(mask, (values - outcomes) ** 2, 0.0)
    total, count = (jnp.cumsum(x[::-1])[::-1] for x in (error, mask.astype(jnp.int32)))
    return jnp.where(mask, total / jnp.maximum(count, 1), 0.0)


def horizon_regret(values: Array, returns: Array, mask: Array, horizon: int) -> Array:
    """The regret in a game with chance: the mean relative error over the next few plies.

    The error is (2 · (V − G) / (|V| + |G| + 1))², which lies in [0, 4] for returns G of any size.

    Args:
        values: [T] the search's value V of the move played.
        returns: [T] the return G that followed.
        mask: [T] bool, true at the plies that were played.
        horizon: How many plies the mean covers.

    Returns:
        [T] regrets, zero outside the mask.

    Example:
        print(regret.horizon_regret(jnp.zeros(3), jnp.ones(3), jnp.ones(3, bool), horizon=2))
    """
    values, returns, mask = _trajectory(values, returns, mask)
    error = (2 * (values - returns) / (jnp.abs(values) + jnp.abs(returns) + 1)) ** 2

    def sum_ahead(x: Array | float) -> Array:
        terms = jnp.where(mask, x, 0.0)
        return jax.lax.reduce_window(terms, 0.0, jax.lax.add, (horizon,), (1,), [(0, horizon - 1)])

    return jnp.where(mask, sum_ahead(error) / jnp.maximum(sum_ahead(1.0), 1), 0.0)


def surprise(policy: Array, prior_logits: Array) -> Array:
    """How far search moved the policy: the KL divergence of its policy from the network's.

    Args:
        policy: [..., A] the search's.
        prior_logits: [..., A] the network's.

    Returns:
        [...] divergences.

    Example:
        print(regret.surprise(jnp.array([1.0, 0.0]), prior_logits=jnp.zeros(2)))
    """
    chex.assert_equal_shape([policy, prior_logits])
    cross = jnp.where(policy > 0, policy * jax.nn.log_softmax(prior_logits), 0.0)
    return jnp.maximum((xlogy(policy, policy) - cross).sum(axis=-1), 0)


def surprise_regret(surprises: Array) -> Array:
    """The regret of `rgsc-surprise`.

    Args:
        surprises: From `surprise`.

    Returns:
        A quarter of each, and at most 4, which is the range of the paper's regret.

    Example:
        assert regret.surprise_regret(jnp.array(2.0)) == 0.5
    """
    return jnp.minimum(surprises / 4, MAX_REGRET)


def _trajectory(values: Array, targets: Array, mask: Array) -> list[Array]:
    arrays = [jnp.asarray(values), jnp.asarray(targets), jnp.asarray(mask, bool)]
    chex.assert_rank(arrays, 1)
    chex.assert_equal_shape(arrays)
    return arrays
