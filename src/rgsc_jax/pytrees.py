"""Array operations applied to every leaf of a pytree."""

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
