"""Summaries of activations over the board."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array


def flat(x: Array) -> Array:
    """[B, ...] as [B, N], also when B is only a symbol, as it is in an export."""
    return x.reshape(x.shape[0], math.prod(x.shape[1:]))


def pooled(x: Array) -> list[Array]:
    """[B, C] each channel's mean and maximum, of [B, H, W, C] activations."""
    return [x.mean(axis=(1, 2)), peak(x, (1, 2))]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def peak(x: Array, axes: tuple[int, ...]) -> Array:
    """The maximum.

    JAX's own gradient divides by how many equal the maximum. When the compiler computes `x` twice
    and rounds differently, none does, and the weights become NaN.
    """
    return x.max(axis=axes)


@peak.defjvp
def _peak_jvp(axes: tuple[int, ...], primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    (x,), (tangent,) = primals, tangents
    top = x.max(axis=axes, keepdims=True)
    near = (x >= top - 1e-6 * jnp.abs(top)).astype(x.dtype)
    return top.squeeze(axes), (tangent * near).sum(axes) / jnp.maximum(near.sum(axes), 1)
