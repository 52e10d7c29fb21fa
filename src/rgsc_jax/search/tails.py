"""Rare draws, in a game of one player. A few draws usually miss them, though they move the mean.

So a draw counts only as far as a band around its parent's value. What lies outside is its
*excess*, and a move's *tail* is its mean excess, which the network learns from all searches. A
move's Q is its clipped draws plus its tail. Both are in steps of hypot(unit, the parent's value).
"""

import jax
import jax.numpy as jnp
import mctx
from jax import Array

_BAND = 1.5
"""Steps to each side. Above 1, so that the end of an episode lies within it."""


def with_tail(worth: Array, value: Array, tail: Array, unit: float) -> tuple[Array, Array]:
    """[B] what to add to draws of that `worth` from parents of that `value`, and their excess."""
    step = jnp.hypot(unit, value)
    distance = (worth - value) / step
    excess = distance - jnp.clip(distance, -_BAND, _BAND)
    return step * (tail - excess), excess


def tail_targets(tree: mctx.Tree) -> Array:
    """[2, A] of one tree's root: each move's mean excess, and its share of the draws."""
    moves = jax.nn.one_hot(tree.action_from_parent, tree.num_actions).T
    draws = moves * jnp.where(tree.parents == tree.ROOT_INDEX, tree.node_visits, 0)
    counts = draws.sum(axis=1)
    means = (draws * tree.embeddings.excess).sum(axis=1) / jnp.maximum(counts, 1)
    return jnp.stack([means, counts / counts.sum()])
