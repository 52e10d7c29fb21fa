"""Index arithmetic of a circular buffer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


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
