"""The prioritized regret buffer (PRB): positions to restart from, drawn by their regret."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rgsc_jax.base.pytrees import put, take, tile

TRAIL = 32  # an entry keeps its priority before each of this many updates, to be looked at
_NO_ID = jnp.iinfo(jnp.uint32).max


class Buffer(NamedTuple):
    items: Any  # [K]
    priorities: Array  # [K]
    ids: Array  # [K, 2] uint32
    serials: Array  # [K] int32: which insertion, from 1, made each entry; 0 for an empty slot
    replays: Array  # [K] int32: how often each entry has been updated
    trail: Array  # [K, TRAIL] its priority before each of those updates

    @property
    def filled(self) -> Array:
        """[K] bool."""
        return self.serials > 0


class Handles(NamedTuple):
    """They name entries, and not slots, so they never come to mean a newer entry."""

    serial: Array  # [B] int32
    valid: Array  # [B] bool: false where the buffer was empty


def init(capacity: int, example: Any) -> Buffer:
    """Makes an empty buffer.

    Args:
        capacity: The most items that it holds.
        example: A pytree with the shapes and types of one item.

    Returns:
        The buffer, which is a pytree of arrays. Its `items`, `priorities` and `filled` are [K].

    Example:
        buffer = prb.init(100, example=jnp.zeros(9))
    """
    chex.assert_scalar_positive(int(capacity))
    example = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), example)
    return tile(_entry(example, jnp.float32(0), jnp.zeros(2, jnp.uint32), jnp.int32(0)), capacity)


def add(
    buffer: Buffer,
    items: Any,
    priorities: ArrayLike,
    ids: ArrayLike | None = None,
    where: ArrayLike | None = None,
) -> Buffer:
    """Offers a batch, as if one by one.

    An item is stored while there is room, and then only in place of a lower priority.

    Args:
        buffer: From `init`.
        items: [B] a pytree of items.
        priorities: [B] their regrets, which are not negative.
        ids: [B] or [B, 2] integers. An item whose id is held already is not stored again.
        where: [B] bool. The other items are not offered.

    Returns:
        The new buffer.

    Example:
        buffer = prb.add(buffer, items=jnp.eye(9)[:2], priorities=jnp.array([0.3, 0.9]))
    """
    priorities = jnp.asarray(priorities, jnp.float32)
    where = jnp.ones(priorities.shape, bool) if where is None else jnp.asarray(where, bool)
    chex.assert_rank(priorities, 1)
    chex.assert_equal_shape([priorities, where])
    chex.assert_trees_all_equal_structs(items, buffer.items)
    for new, held in zip(jax.tree.leaves(items), jax.tree.leaves(buffer.items), strict=True):
        chex.assert_shape(new, (len(priorities), *held.shape[1:]))

    def offer(buffer: Buffer, one: tuple) -> tuple[Buffer, None]:
        item, priority, words, offered = one
        held = jnp.where(buffer.filled, buffer.priorities, -jnp.inf)
        serial = buffer.serials.max() + 1
        words = jnp.uint32([serial, _NO_ID]) if words is None else words
        known = buffer.filled & (buffer.ids == words).all(axis=1)
        stored = offered & ~known.any() & (priority > held.min()) & jnp.isfinite(priority)
        slot = jnp.where(stored, jnp.argmin(held), held.size)

        def write(old: Array, new: Array) -> Array:
            if old.ndim > 1:
                return put(old, slot, new)
            # Unlike scatters, these fuse into one kernel.
            return jnp.where(jnp.arange(held.size) == slot, new.astype(old.dtype), old)

        return jax.tree.map(write, buffer, _entry(item, priority, words, serial)), None

    words = None if ids is None else _as_words(jnp.asarray(ids), len(priorities))
    return jax.lax.scan(offer, buffer, (items, priorities, words, where))[0]


def sample(buffer: Buffer, key: Array, count: int, temperature: ArrayLike) -> tuple[Any, Handles]:
    """Draws with replacement, with a probability in proportion to priority^(1/τ).

    Args:
        buffer: From `init`.
        key: A random key.
        count: How many to draw.
        temperature: τ. The paper's is 0.1, and at 0 only the highest priority is drawn.

    Returns:
        [count] items, and their handles for `update`. Use an item only where `handles.valid`.

    Example:
        items, handles = prb.sample(buffer, key, count=4, temperature=0.1)
    """
    slots = jax.random.categorical(key, log_weights(buffer, temperature), shape=(count,))
    items, serials = take(jax.tree.map(jnp.asarray, (buffer.items, buffer.serials)), slots)
    return items, Handles(serials, serials > 0)


def update(buffer: Buffer, handles: Handles, regrets: ArrayLike, ema: ArrayLike) -> Buffer:
    """Sets priority ← (1 − α) · priority + α · regret, for each handle in turn.

    Args:
        buffer: From `init`.
        handles: [B] from `sample`. One that is not valid, or whose entry has been evicted,
            changes nothing. `handles._replace(valid=handles.valid & ended)` updates only some.
        regrets: [B] what a game from each entry has now shown. One that is not finite is ignored.
        ema: α, the weight of the new regret. The paper's is 0.5.

    Returns:
        The new buffer.

    Example:
        buffer = prb.update(buffer, handles, regrets=jnp.zeros(4), ema=0.5)
    """
    regrets = jnp.asarray(regrets, jnp.float32)
    chex.assert_rank(regrets, 1)
    chex.assert_equal_shape([*handles, regrets])

    def update_one(buffer: Buffer, one: tuple) -> tuple[Buffer, None]:
        (serial, valid), regret = one
        old, matches = buffer.priorities, valid & buffer.filled & (buffer.serials == serial)
        matches &= jnp.isfinite(regret)
        slot = jnp.argmax(matches)
        place = jnp.where(matches.any(), buffer.replays[slot], TRAIL)
        return buffer._replace(
            priorities=jnp.where(matches, (1 - ema) * old + ema * regret, old),
            replays=buffer.replays + matches,
            trail=put(buffer.trail, (slot, place), old[slot]),
        ), None

    return jax.lax.scan(update_one, buffer, (handles, regrets))[0]


def log_weights(buffer: Buffer, temperature: ArrayLike) -> Array:
    """The logits by which `sample` draws.

    Args:
        buffer: From `init`.
        temperature: As for `sample`.

    Returns:
        [K] logits. They are all equal if every priority is zero.

    Example:
        chances = jax.nn.softmax(prb.log_weights(buffer, temperature=0.1))
    """
    priorities = jnp.maximum(buffer.priorities, 0)
    # In logarithms, since at τ = 0.1 the powers of small priorities underflow.
    logits = jnp.where(priorities.max() > 0, jnp.log(priorities) / temperature, 0.0)
    logits = jnp.where(temperature > 0, logits, jnp.log(priorities == priorities.max()))  # type: ignore[operator]
    return jnp.where(buffer.filled, logits, -jnp.inf)


def _entry(item: Any, priority: Array, words: Array, serial: Array) -> Buffer:
    return Buffer(item, priority, words, serial, jnp.int32(0), jnp.zeros(TRAIL, jnp.float32))


def _as_words(ids: Array, count: int) -> Array:
    """[B, 2] uint32."""
    chex.assert_shape(ids, (count, 2) if ids.ndim > 1 else (count,))
    assert jnp.issubdtype(ids.dtype, jnp.integer), f"ids must be integers, not {ids.dtype}"
    if ids.ndim == 1:
        ids = jnp.stack([ids, ids >> 32 if ids.dtype.itemsize > 4 else jnp.zeros_like(ids)], 1)
    return ids.astype(jnp.uint32)
