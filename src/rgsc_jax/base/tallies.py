"""Means that are summed on the device and divided on the host."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Mean(NamedTuple):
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
