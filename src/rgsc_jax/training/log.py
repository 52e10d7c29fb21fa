"""What an iteration's self-play tells the host, and the metrics and faults that it finds there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import RunError
from rgsc_jax.base.pytrees import Tallies, take
from rgsc_jax.games.contract import RuleCheck, breach_text, first_breach
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.checked import CheckedMethod

Metrics = dict[str, Any]  # numbers by name; None for a mean over nothing


class Kept(NamedTuple):
    line: Opening
    first_ply: Array  # [] int32: where the game took over from its opening; −1 for no game


class Endings(NamedTuple):
    first_ply: Array  # [] int32: of the game that has just ended in a lane, or −1
    bad_start: Array  # [] bool: the lane's game was over before this ply
    moves_hash: Array | None = None  # [] uint32, without chance
    rule_check: RuleCheck | None = None
    kept: Kept | None = None  # with `keep_games`


class Log(NamedTuple):
    tallies: Tallies  # [M]
    endings: Endings  # [B, steps]
    games: Array  # [M] since the run began
    held: Array  # [M] samples in replay
    faults: Array  # [M, scorers]


def hash_moves(line: Opening) -> Array:
    moves, length = line
    words = np.random.RandomState(0).randint(2**32, size=moves.size, dtype=np.uint32)
    terms = words * (moves + 1).astype(jnp.uint32)
    return jnp.sum(terms, where=jnp.arange(moves.size) < length, dtype=jnp.uint32)


def first_games(kept: Kept, workers: int, count: int) -> Kept:
    """Of [B, steps] plies, [M, count] the first games that each worker finished."""

    def of_worker(own: Kept) -> Kept:
        own = jax.tree.map(lambda x: jax.lax.collapse(x.swapaxes(0, 1), 0, 2), own)
        return take(own, jnp.argsort(own.first_ply < 0)[:count])

    return jax.vmap(of_worker)(jax.tree.map(lambda x: x.reshape(workers, -1, *x.shape[1:]), kept))


def check_log(log: Log, game: Game, method: CheckedMethod) -> None:
    """A user's own method or game can go wrong in ways that would only spoil the targets."""
    endings = log.endings
    if endings.rule_check and (breach := first_breach(game, endings.rule_check)):
        raise RunError(breach_text(game, None, breach[1]))
    if endings.bad_start.any():
        raise RunError("the method chose an opening that is illegal or ends the game. Mend it.")
    for index in np.flatnonzero(log.faults.any(axis=0)):
        name, _, signed = method.scorers[index]
        fault = "is not finite" if signed else "is negative or not finite"
        raise RunError(f"{name} gave a number that {fault}. Mend it.")


def summarise_log(log: Log) -> Metrics:
    metrics: Metrics = {
        name: float(total.sum() / weight.sum()) if weight.any() else None
        for name, (total, weight) in log.tallies.items()
    }
    if "draws" in metrics:
        draws = metrics["draws"]
        metrics["decisive_per_draw"] = (1 - draws) / draws if draws else None
    return metrics | summarise_endings(log.endings) | {"replay_size": int(log.held.sum())}


def summarise_endings(endings: Endings) -> Metrics:
    metrics: Metrics = {}
    if endings.moves_hash is not None:
        games = endings.moves_hash[endings.first_ply >= 0]
        metrics["repeated_games"] = 1 - len(np.unique(games)) / len(games) if len(games) else None
    openings = endings.first_ply[endings.first_ply > 0]
    for percent in (10, 50, 90):
        length = float(np.percentile(openings, percent)) if len(openings) else None
        metrics[f"opening_length_p{percent}"] = length
    return metrics
