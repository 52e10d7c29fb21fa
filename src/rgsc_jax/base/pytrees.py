"""Small tools for pytrees of arrays: work on every leaf, running means, and a circular buffer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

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


def by_name(tree: Any) -> dict[str, Any]:
    """Its leaves in order, under names such as `weights.params.stem`."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(key, simple=True, separator="."): x for key, x in leaves}


def plain_arrays(tree: Any) -> dict[str, Any]:
    """`by_name`, with each typed random key as its numbers, which a file can hold."""
    return {k: jax.random.key_data(x) if is_key(x) else x for k, x in by_name(tree).items()}


def is_key(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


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


def fold_where(mask: Array, handle: Callable, tree: Tree, *batches: Any, groups: int = 1) -> Tree:
    """`tree = handle(tree, index, *batches at index)`, for each index under `mask` [B] in order.

    If the batch is several independent `groups`, `index` is [groups], the next of each. A group
    that has none left repeats another's, so `handle` must be able to write a result twice.
    """

    def take_next(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        waiting, tree = carry
        index = jnp.argmax(waiting)
        if groups > 1:
            rows = waiting.reshape(groups, -1)
            firsts = jnp.arange(groups) * rows.shape[1] + rows.argmax(axis=1)
            index = jnp.where(rows.any(axis=1), firsts, index)
        return waiting.at[index].set(False), handle(tree, index, *take(batches, index))

    return jax.lax.while_loop(lambda carry: carry[0].any(), take_next, (mask, tree))[1]


def for_each(index: Array, function: Callable) -> Callable:
    """`function`, vmapped if `index` is several."""
    return jax.vmap(function) if jnp.ndim(index) else function


def put_each(tree: Tree, index: Array, values: Tree) -> Tree:
    """`put` for an index from `fold_where`. Selects fuse into few kernels; scatters do not."""
    if not jnp.ndim(index):
        return put(tree, index, values)

    def write(x: Array, value: Array) -> Array:
        rows = x.reshape(len(index), len(x) // len(index), *x.shape[1:])
        hit = jnp.arange(len(x)).reshape(rows.shape[:2]) == index[:, None]
        value = jnp.broadcast_to(value, (len(index), *x.shape[1:])).astype(x.dtype)
        hit = hit.reshape(hit.shape + (1,) * (x.ndim - 1))
        return jnp.where(hit, value[:, None], rows).reshape(x.shape)

    return jax.tree.map(write, tree, values)


class Mean(NamedTuple):  # summed on the device, and divided on the host
    total: Array  # [] float32
    weight: Array  # [] float32

    @classmethod
    def of(cls, value: ArrayLike = 0.0, where: ArrayLike = True) -> "Mean":
        """One observation, which counts only if `where` holds."""
        total = jnp.where(where, value, 0).astype(jnp.float32)
        return cls(total, jnp.asarray(where, jnp.float32))


Tallies = dict[str, Mean]


def empty_tallies(*names: str) -> Tallies:
    return {name: Mean.of(where=False) for name in names}


def tally(tallies: Tallies, **observations: Mean) -> Tallies:
    """`tallies` with the observations added to the means of their names."""
    before = {name: tallies[name] for name in observations}
    return tallies | jax.tree.map(jnp.add, before, observations)


class Ring(NamedTuple):
    cursor: Array  # [] int32: the next slot to write
    size: Array  # [] int32: slots from 0 up to this one are filled

    @classmethod
    def empty(cls) -> "Ring":
        return cls(jnp.int32(0), jnp.int32(0))

    def claim(self, mask: Array, capacity: int) -> tuple["Ring", Array]:
        """The ring after appending the items under `mask`, and each item's slot.

        The slot is `capacity`, where a write is dropped, for an item outside the mask or one
        that a later item of the same call would overwrite.
        """
        order, added = jnp.cumsum(mask) - 1, mask.sum()
        stays = mask & (added - order <= capacity)
        slots = jnp.where(stays, (self.cursor + order) % capacity, capacity)
        new_size = jnp.minimum(self.size + added, capacity)
        return Ring((self.cursor + added) % capacity, new_size), slots
