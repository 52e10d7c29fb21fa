"""Unbounded numbers as categorical distributions, as in MuZero's appendix F."""

import jax
import jax.numpy as jnp
from jax import Array

_EPSILON = 0.001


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
