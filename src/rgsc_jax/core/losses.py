"""The losses of AlphaZero and of RGSC."""

from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
from jax import Array

ILLEGAL_LOGIT = -1e9
"""Finite, so that no softmax or gradient meets an infinity."""


def mask_logits(logits: Array, legal: Array) -> Array:
    """Returns the `logits`, with those that are not `legal` too low to be drawn."""
    return jnp.where(legal, logits, ILLEGAL_LOGIT)


def policy_loss(logits: Array, legal: Array, target: Array) -> Array:
    """Returns the mean cross-entropy from [B, A] `target` policies, over the `legal` moves."""
    chex.assert_equal_shape([logits, legal, target])
    return -jnp.sum(target * jax.nn.log_softmax(mask_logits(logits, legal)), axis=-1).mean()


def squared_error(outputs: Array, targets: Array) -> Array:
    """Returns the mean of (output − target)²: the loss of the value, and of the regret value."""
    chex.assert_equal_shape([outputs, targets])
    return jnp.mean((outputs - targets) ** 2)


def unsaturated(activation: Callable[[Array], Array], logits: Array) -> Array:
    """Returns `activation(logits)`, through which the gradient passes unchanged.

    A tanh at ±1 has no slope, so a squared error cannot bring it back. With this, as in
    `squared_error(unsaturated(jnp.tanh, logits), outcomes)`, the gradient is a cross-entropy's.
    """
    held = jax.lax.stop_gradient(logits)
    return activation(held) + (logits - held)


def ranking_loss(scores: Array, regrets: Array, mask: Array | None = None) -> Array:
    """The paper's L_rank = −logsumexp(log_softmax(γ) + R), over one set of states.

    Args:
        scores: [B] the ranking head's γ.
        regrets: [B] the true regrets R.
        mask: [B] bool, true for the states that are in the set. By default all are.

    Returns:
        A scalar, which is 0 for an empty set.

    Example:
        `ranking_loss(jnp.zeros(2), jnp.ones(2))` is −1.
    """
    scores, regrets = jnp.asarray(scores), jnp.asarray(regrets)
    chex.assert_rank(scores, 1)
    chex.assert_equal_shape([scores, regrets])
    if mask is None:
        return -jax.nn.logsumexp(jax.nn.log_softmax(scores) + regrets)
    mask = jnp.asarray(mask, bool)
    chex.assert_equal_shape([scores, mask])
    loss = ranking_loss(mask_logits(scores, mask), jnp.where(mask, regrets, 0))
    return jnp.where(mask.any(), loss, 0)


def adjacent_sets(scores: Array, regrets: Array, size: int) -> tuple[Array, Array]:
    """Returns [B] scores and regrets as [B / size, size] sets for `ranking_loss`, as they lie."""
    chex.assert_equal_shape([scores, regrets])
    return scores.reshape(-1, size), regrets.reshape(-1, size)


def dealt_sets(scores: Array, regrets: Array, size: int) -> tuple[Array, Array]:
    """As `adjacent_sets`, but stratified by regret, as the paper's code is said to have it.

    Each regret is multiplied by the square of its place, from 0 to 1, in its set's range.
    """
    chex.assert_equal_shape([scores, regrets])
    order = jnp.argsort(regrets).reshape(size, -1).T
    scores, regrets = scores[order], regrets[order]
    low, high = regrets[:, :1], regrets[:, -1:]
    return scores, regrets * ((regrets - low) / jnp.maximum(high - low, 1e-8)) ** 2
