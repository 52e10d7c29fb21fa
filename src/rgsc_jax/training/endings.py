"""Metrics that are not means: repeats among an iteration's games, and their openings' lengths."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.errors import RunError
from rgsc_jax.games.openings import Opening


class Endings(NamedTuple):
    first_ply: Array  # [] int32: of the game that has just ended in a lane, or −1
    moves_hash: Array | None  # [] uint32, on a board
    bad_start: Array  # [] bool: the lane's game was over before this ply
    too_long: Array  # [] bool


def note_ending(line: Opening, first_ply: Array, was_over: Array, ended: Array) -> Endings:
    moves, length = line
    words = np.random.RandomState(0).randint(2**32, size=moves.size, dtype=np.uint32)
    terms = words * (moves + 1).astype(jnp.uint32)
    moves_hash = jnp.sum(terms, where=jnp.arange(moves.size) < length, dtype=jnp.uint32)
    return Endings(jnp.where(ended, first_ply, -1), moves_hash, was_over, length > moves.size)


def check_endings(endings: Endings) -> None:
    """A user's own method or game can go wrong in ways that would only spoil the targets."""
    if endings.too_long.any():
        raise RunError("a game went on past its max_plies. Raise that, or end the game there.")
    if endings.bad_start.any():
        raise RunError("the method chose an opening that is illegal or ends the game. Mend it.")


def summarise_endings(endings: Endings) -> dict[str, float | None]:
    metrics: dict[str, float | None] = {}
    if endings.moves_hash is not None:
        games = endings.moves_hash[endings.first_ply >= 0]
        metrics["repeated_games"] = 1 - len(np.unique(games)) / len(games) if len(games) else None
    openings = endings.first_ply[endings.first_ply > 0]
    for percent in (10, 50, 90):
        length = float(np.percentile(openings, percent)) if len(openings) else None
        metrics[f"opening_length_p{percent}"] = length
    return metrics
