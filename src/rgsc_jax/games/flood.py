"""Spreading bits through connected cells, which finds chains, liberties and territory."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

Step = tuple[int, int]  # rows down, and columns to the right


def neighbour(grid: Array, step: Step, outside: int = 0) -> Array:
    """[H, W, ...] each cell's view of the cell one `step` away."""
    padding = [(-x, x, 0) for x in step] + [(0, 0, 0)] * (grid.ndim - 2)
    return jax.lax.pad(grid, jnp.asarray(outside, grid.dtype), padding)


def flood(marks: Array, links: Mapping[Step, Array], needed: Array | bool = True) -> Array:
    """[H, W, ...] `marks`, once every cell has the bits of all the cells that it is linked to.

    For each step, `links` has the bits that a cell takes from that neighbour. A batch is best
    put on the last axis, where the compiler can vectorise over it.
    """

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        old = new = carry[0]
        for step, link in links.items():
            new |= neighbour(old, step) & link
        return new, (new != old).any()

    return jax.lax.while_loop(lambda carry: carry[1], spread, (marks, jnp.asarray(needed)))[0]
