"""How a tree search chooses among a node's moves."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_GROWTH_VISITS = 19652


class Children(NamedTuple):
    """A node's moves, for the player who chooses among them."""

    prior: Array  # [A] the network's policy, with the root's noise
    visits: Array  # [A] int32
    value: Array  # [A] Q, which for an unvisited move is a low guess from the others'
    legal: Array  # [A] bool


def puct(children: Children, c: ArrayLike = 1.25) -> Array:
    """PUCT: Q + (c + ln((N + 19653) / 19652)) · P · √N / (1 + n). Search takes the highest.

    N counts the node's own evaluation, as in mctx, so it is one more than its children's visits.

    Args:
        children: With [A] `prior`, `visits`, `value` and `legal`.
        c: How much the prior counts against the value.

    Returns:
        [A] scores, which are −∞ for illegal moves.

    Example:
        node = selection.Children(jnp.ones(2) / 2, jnp.array([3, 0]), jnp.zeros(2), jnp.ones(2) > 0)
        assert selection.puct(node).argmax() == 1
    """
    prior, visits, value = children.prior, children.visits, children.value
    chex.assert_equal_shape([prior, visits, value, children.legal])
    total = visits.sum() + 1
    weight = c + jnp.log((total + _GROWTH_VISITS + 1.0) / _GROWTH_VISITS)
    scores = value + jnp.sqrt(total) * weight * prior / (visits + 1)
    return jnp.where(children.legal, scores, -jnp.inf)
