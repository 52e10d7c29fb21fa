"""Named random streams. Each gives a key that no `jax.random.split` of the same key can give.

Streams that branch from the same key need different numbers. Stored runs depend on them all.
"""

import jax
from jax import Array

_TOP = 2**31 - 1

ROLLOUTS, SYMMETRIES, IMAGINED_CHANCE = _TOP, _TOP - 1, _TOP - 2  # of a search's key
BEGINNER = _TOP - 3  # of a search's key, and of the key by which a start is chosen
FROZEN_REPLIES = _TOP  # of the key of a root's noise
FIRST_STARTS = _TOP  # of the key from which the workers begin
RENEWED_CHANCE = _TOP  # of the key by which a start is chosen
FORK_PLY = _TOP  # of a fork's key
ACTIONS_PAST_THE_END = _TOP  # of a batch's key
GATE = _TOP  # of the learner's key
DUEL_PLIES = _TOP  # of a game's key: its ply t has this number less t


def branch(key: Array, stream: int | Array) -> Array:
    """The stream's key, from a [2] key or from each of [B, 2]."""
    return (jax.vmap(branch, (0, None)) if key.ndim > 1 else jax.random.fold_in)(key, stream)
