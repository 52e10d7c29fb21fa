"""Array operations applied to every leaf of a pytree."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Tree = TypeVar("Tree")


def take(tree: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda x: x[index], tree)


def put(tree: Tree, index: Any, values: Tree) -> Tree:
    """`tree` with `values` at `index`. A write past the end is dropped, which serves as a mask."""
    return jax.tree.map(lambda x, value: x.at[index].set(value, mode="drop"), tree, values)


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def tile(tree: Tree, *shape: int) -> Tree:
    """Copies of `tree` along new leading axes."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (*shape, *jnp.shape(x))), tree)


def size_in_bytes(tree: Any) -> int:
    """Of arrays, or of their shapes."""
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))


def compute_where(mask: Array, compute: Callable[[Array], Tree], tree: Tree) -> Tree:
    """`tree`, with `compute(indices)` at the indices where `mask` [B] holds.

    For work that few lanes need: they are gathered into small batches, and the rest cost nothing.
    """
    batch = max(1, mask.size // 32)

    def compute_some(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        waiting, tree = carry
        # Padding repeats a waiting index, which writes the same value twice.
        first = jnp.argmax(waiting)
        indices = (
            first[None] if batch == 1 else jnp.nonzero(waiting, size=batch, fill_value=first)[0]
        )
        return waiting.at[indices].set(False), put(tree, indices, compute(indices))

    return jax.lax.while_loop(lambda carry: carry[0].any(), compute_some, (mask, tree))[1]


def fold_where(mask: Array, handle: Callable, tree: Tree, *batches: Any) -> Tree:
    """`tree = handle(tree, index, *batches at index)`, for each index under `mask` [B] in order."""

    def take_next(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        waiting, tree = carry
        index = jnp.argmax(waiting)
        return waiting.at[index].set(False), handle(tree, index, *take(batches, index))

    return jax.lax.while_loop(lambda carry: carry[0].any(), take_next, (mask, tree))[1]
