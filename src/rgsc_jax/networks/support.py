"""Unbounded values: categorical for MuZero, as in its appendix F, and one number for AlphaZero."""

import jax
import jax.numpy as jnp
import optax
from jax import Array

_EPSILON = 0.001
_LARGEST_LOGIT, _LARGEST_ERROR = 30.0, 4.0


def unbounded_value(logit: Array, unit: float) -> Array:
    """unit · sinh(logit): linear near zero, and any size is within a few steps of the logit."""
    return unit * jnp.sinh(jnp.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT))


def relative_error(values: Array, returns: Array, unit: float, clipped: bool = False) -> Array:
    """The loss of [B] `unbounded_value`s: the mean squared error, in steps of their logits.

    The divisor does not depend on the return, so the best value is the mean return. Squashing
    the return, as MuZero does, would favour safe moves over better ones. So does an error
    that is `clipped`, if large returns are rare.
    """
    error = (values - returns) / jax.lax.stop_gradient(jnp.hypot(unit, values))
    return (2 * optax.huber_loss(error, delta=_LARGEST_ERROR) if clipped else error**2).mean()


def squash(x: Array) -> Array:
    """h(x) = sign(x) · (√(|x| + 1) − 1) + ε · x."""
    return jnp.sign(x) * (jnp.sqrt(jnp.abs(x) + 1) - 1) + _EPSILON * x


def unsquash(y: Array) -> Array:
    # The quadratic's root, in the form that does not subtract near numbers in float32.
    shifted = jnp.abs(y) + 1 + _EPSILON
    root = 2 * shifted / (1 + jnp.sqrt(1 + 4 * _EPSILON * shifted))
    return jnp.sign(y) * (root**2 - 1)


def two_hot(x: Array, bins: int) -> Array:
    """[..., bins] h(x), shared between the two nearest integers of those centred on zero."""
    atoms = _atoms(bins)
    return jax.nn.relu(1 - jnp.abs(jnp.clip(squash(x), atoms[0], atoms[-1])[..., None] - atoms))


def expectation(logits: Array) -> Array:
    """The number that [..., bins] logits stand for."""
    return unsquash(jnp.sum(jax.nn.softmax(logits) * _atoms(logits.shape[-1]), axis=-1))


def _atoms(bins: int) -> Array:
    return jnp.arange(bins, dtype=jnp.float32) - bins // 2
