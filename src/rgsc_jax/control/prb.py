"""The prioritized regret buffer (PRB) of one worker, as fixed-size arrays."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import put, tile
from rgsc_jax.games.openings import Opening, Start

TRAIL = 32
"""The replays of an entry for which its priority is kept, to be looked at."""


class Entry(NamedTuple):
    opening: Start
    position_key: Array  # [2] uint32
    priority: Array  # [] in [0, 4]
    played: Array  # [] bool: false for a state that was only searched


class Buffer(NamedTuple):
    entries: Entry  # [K]
    serials: Array  # [K] int32: which insertion, from 1, made each entry; 0 for an empty slot
    replays: Array  # [K] int32: games from each entry that have ended
    trail: Array  # [K, TRAIL] its priority before each of those

    @property
    def filled(self) -> Array:
        return self.serials > 0


class Insertion(NamedTuple):
    stored: Array  # [] bool
    evicted: Array  # [] bool
    evicted_priority: Array  # []


def blank_entry(initial: Start) -> Entry:
    return Entry(initial, jnp.zeros(2, jnp.uint32), jnp.float32(0), jnp.bool_(False))


def empty_buffer(capacity: int, initial: Start) -> Buffer:
    return tile(_slot(blank_entry(initial), jnp.int32(0)), capacity)


def buffer_in(state: Any) -> Buffer | None:
    """The PRB in a method's state, wherever a subclass of `Rgsc` has put it.

    It finds only one whose entries are moves, since no other can be listed or drawn.
    """
    parts = jax.tree.leaves(state, is_leaf=lambda x: isinstance(x, Buffer))
    buffers = (x for x in parts if isinstance(x, Buffer))
    return next((x for x in buffers if isinstance(x.entries.opening, Opening)), None)


def insert(buffer: Buffer, entry: Entry, offered: Array) -> tuple[Buffer, Insertion]:
    """Takes an offered new position while there is room, then only in place of a lower priority."""
    priorities = jnp.where(buffer.filled, buffer.entries.priority, -jnp.inf)
    lowest = jnp.argmin(priorities)
    known = buffer.filled & (buffer.entries.position_key == entry.position_key).all(axis=1)
    stored = offered & ~known.any() & (entry.priority > priorities[lowest])
    insertion = Insertion(stored, stored & buffer.filled[lowest], priorities[lowest])
    slot = jnp.where(stored, lowest, priorities.size)
    return put(buffer, slot, _slot(entry, buffer.serials.max() + 1)), insertion


def update_priority(buffer: Buffer, serial: Array, regret: Array, ema: float) -> Buffer:
    """priority ← (1 − α) · priority + α · R. Nothing changes if that entry has been evicted."""
    old = buffer.entries.priority
    matches = buffer.filled & (buffer.serials == serial)
    new = jnp.where(matches, (1 - ema) * old + ema * regret, old)
    slot = jnp.argmax(matches)
    place = jnp.where(matches.any(), buffer.replays[slot], TRAIL)
    return buffer._replace(
        entries=buffer.entries._replace(priority=new),
        replays=buffer.replays + matches,
        trail=put(buffer.trail, (slot, place), old[slot]),
    )


def draw(buffer: Buffer, key: Array, temperature: float) -> Array:
    return jax.random.categorical(key, log_weights(buffer, temperature))


def log_weights(buffer: Buffer, temperature: float) -> Array:
    """[K] for a draw with P ∝ priority^(1/τ); a uniform one if every priority is zero."""
    priority = buffer.entries.priority
    # In logarithms, since at τ = 0.1 the powers of small priorities underflow.
    logits = jnp.where(priority.max() > 0, jnp.log(priority) / temperature, 0.0)
    return jnp.where(buffer.filled, logits, -jnp.inf)


def _slot(entry: Entry, serial: Array) -> Buffer:
    return Buffer(entry, serial, jnp.int32(0), jnp.zeros(TRAIL, jnp.float32))
