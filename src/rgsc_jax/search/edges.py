"""Writes to a few edges of trees' [B, N, A] arrays, in the way that suits the device."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import put, select, take

Arrays = tuple[Array, ...]
Change = Callable[..., Arrays]
"""From each array's old values to the new, element by element. Its own are [B, M, 1]."""


def change_edges(change: Change, arrays: Arrays, nodes: Array, actions: Array) -> Arrays:
    """At [B, M] edges: one in each tree, or one for each node in order. Node N stands for none."""
    # A TPU scatters an element at a time, and copies a whole array to lay it out for that.
    return jax.lax.platform_dependent(
        arrays,
        nodes[..., None],
        actions[..., None],
        tpu=functools.partial(by_select, change),
        default=functools.partial(by_scatter, change),
    )


def by_scatter(change: Change, arrays: Arrays, nodes: Array, actions: Array) -> Arrays:
    edges = jnp.arange(len(nodes))[:, None, None], nodes, actions
    return put(arrays, edges, change(*take(arrays, edges)))


def by_select(change: Change, arrays: Arrays, nodes: Array, actions: Array) -> Arrays:
    _, num_nodes, num_actions = arrays[0].shape
    chosen = (jnp.arange(num_nodes)[:, None] == nodes) & (jnp.arange(num_actions) == actions)
    return select(chosen, change(*arrays), arrays)
