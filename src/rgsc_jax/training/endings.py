"""Metrics that are not means: repeats among an iteration's games, and their openings' lengths."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.errors import RunError
from rgsc_jax.training.lanes import Lane


class Endings(NamedTuple):
    first_ply: Array  # [] int32: of the game that has just ended in a lane, or −1
    moves_hash: Array  # [] uint32
    bad_start: Array  # [] bool: the lane's game was over before this ply
    too_long: Array  # [] bool


def note_ending(lane: Lane, was_over: Array, ended: Array) -> Endings:
    moves, length = lane.line
    words = np.random.RandomState(0).randint(2**32, size=moves.size, dtype=np.uint32)
    terms = words * (moves + 1).astype(jnp.uint32)
    moves_hash = jnp.sum(terms, where=jnp.arange(moves.size) < length, dtype=jnp.uint32)
    return Endings(jnp.where(ended, lane.first_ply, -1), moves_hash, was_over, length > moves.size)


def check_endings(endings: Endings) -> None:
    """A user's own method or game can go wrong in ways that would only spoil the targets."""
    if endings.too_long.any():
        raise RunError("a game went on past its max_plies. Raise that, or end the game there.")
    if endings.bad_start.any():
        raise RunError("the method chose an opening that is illegal or ends the game. Mend it.")


def summarise_endings(endings: Endings) -> dict[str, float | None]:
    first_plies, hashes = endings.first_ply, endings.moves_hash
    hashes, openings = hashes[first_plies >= 0], first_plies[first_plies > 0]
    metrics = {"repeated_games": 1 - len(np.unique(hashes)) / len(hashes) if len(hashes) else None}
    for percent in (10, 50, 90):
        length = float(np.percentile(openings, percent)) if len(openings) else None
        metrics[f"opening_length_p{percent}"] = length
    return metrics
