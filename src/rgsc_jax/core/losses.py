"""The losses of AlphaZero and of RGSC."""

from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
from jax import Array

ILLEGAL_LOGIT = -1e9  # finite, so that no softmax or gradient meets an infinity


def mask_logits(logits: Array, legal: Array) -> Array:
    """Rules out the illegal moves.

    Args:
        logits: [..., A].
        legal: [..., A] bool.

    Returns:
        The logits, with the illegal ones too low to be drawn.

    Example:
        print(losses.mask_logits(jnp.zeros(2), jnp.array([True, False])))
    """
    return jnp.where(legal, logits, ILLEGAL_LOGIT)


def policy_loss(logits: Array, legal: Array, target: Array) -> Array:
    """The policy's loss.

    Args:
        logits: [B, A] the network's.
        legal: [B, A] bool.
        target: [B, A] the search's policy.

    Returns:
        The mean cross-entropy, over the legal moves.

    Example:
        print(losses.policy_loss(jnp.zeros((1, 2)), jnp.ones((1, 2), bool), jnp.eye(2)[:1]))
    """
    chex.assert_equal_shape([logits, legal, target])
    return -jnp.sum(target * jax.nn.log_softmax(mask_logits(logits, legal)), axis=-1).mean()


def squared_error(outputs: Array, targets: Array) -> Array:
    """The loss of the value, and of the predicted regret.

    Args:
        outputs: Of any shape.
        targets: Of the same shape.

    Returns:
        The mean of (output − target)².

    Example:
        assert losses.squared_error(jnp.zeros(2), jnp.ones(2)) == 1
    """
    chex.assert_equal_shape([outputs, targets])
    return jnp.mean((outputs - targets) ** 2)


def unsaturated(activation: Callable[[Array], Array], logits: Array) -> Array:
    """Applies a bounded function, and lets the gradient pass through it unchanged.

    A tanh at ±1 has no slope, so a squared error cannot bring it back. With this, the gradient
    of that error is a cross-entropy's.

    Args:
        activation: Such as `jnp.tanh`.
        logits: Its input.

    Returns:
        `activation(logits)`.

    Example:
        assert jax.grad(lambda x: losses.unsaturated(jnp.tanh, x))(20.0) == 1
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
        assert jnp.isclose(losses.ranking_loss(jnp.zeros(2), jnp.ones(2)), -1)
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
    """Splits a batch into groups for `ranking_loss`, in the order that it has.

    Args:
        scores: [B] ranking scores.
        regrets: [B] their true regrets.
        size: Of a group. It must divide B.

    Returns:
        The scores and the regrets, each as [B / size, size].

    Example:
        groups = losses.adjacent_sets(jnp.zeros(4), jnp.arange(4.0), size=2)
    """
    chex.assert_equal_shape([scores, regrets])
    return scores.reshape(-1, size), regrets.reshape(-1, size)


def dealt_sets(scores: Array, regrets: Array, size: int) -> tuple[Array, Array]:
    """Splits a batch into groups that are stratified by regret, as the paper's code is said to.

    Each regret is multiplied by the square of its place, from 0 to 1, in its group's range.

    Args:
        scores: [B] ranking scores.
        regrets: [B] their true regrets.
        size: Of a group. It must divide B.

    Returns:
        The scores and the weighted regrets, each as [B / size, size].

    Example:
        groups = losses.dealt_sets(jnp.zeros(4), jnp.arange(4.0), size=2)
        print(jax.vmap(losses.ranking_loss)(*groups).mean())
    """
    chex.assert_equal_shape([scores, regrets])
    order = jnp.argsort(regrets).reshape(size, -1).T
    scores, regrets = scores[order], regrets[order]
    low, high = regrets[:, :1], regrets[:, -1:]
    return scores, regrets * ((regrets - low) / jnp.maximum(high - low, 1e-8)) ** 2
