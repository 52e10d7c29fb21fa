"""A check on the heads: the true regret of the played states that each of them would pick.

Only played states have a true regret. Nothing here changes training.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.control.interface import FinishedGame

TALLIES = ("regret_by_ranking", "regret_by_value", "regret_by_chance")


class Picks(NamedTuple):
    scores: Array  # [2] the highest γ and g so far
    plies: Array  # [2] int32: where they were


class Tops(NamedTuple):
    """A worker's top states of this iteration, pooled over its games."""

    scores: Array  # [2, n] γ and g; −inf while there is room
    regrets: Array  # [2, n]


def no_picks() -> Picks:
    return Picks(jnp.full(2, -jnp.inf, jnp.float32), jnp.zeros(2, jnp.int32))


def consider(picks: Picks, tree: mctx.Tree, ply: Array) -> Picks:
    nodes, root = tree.embeddings, tree.ROOT_INDEX
    scores = jnp.stack([nodes.ranking[root], nodes.regret[root]])
    return Picks(
        jnp.maximum(scores, picks.scores), jnp.where(scores > picks.scores, ply, picks.plies)
    )


def true_regrets(picks: Picks, game: FinishedGame, where: Array) -> Tallies:
    return as_tallies((*game.regret[picks.plies], game.regret.mean(where=game.played)), where)


def as_tallies(regrets: tuple[Array, ...], where: Array) -> Tallies:
    return {name: Mean.of(x, where) for name, x in zip(TALLIES, regrets, strict=True)}


def no_tops(count: int) -> Tops | None:
    scores = jnp.full((2, count), -jnp.inf, jnp.float32)
    return Tops(scores, jnp.zeros_like(scores)) if count else None


def pool(tops: Tops | None, game: FinishedGame) -> Tops | None:
    if tops is None or game.scores is None:
        return tops
    scores = jnp.c_[tops.scores, jnp.where(game.played, game.scores.T, -jnp.inf)]
    regrets = jnp.c_[tops.regrets, jnp.stack([game.regret] * 2)]
    scores, places = jax.lax.top_k(scores, tops.scores.shape[1])
    return Tops(scores, jnp.take_along_axis(regrets, places, axis=1))


def pooled_regrets(tops: Tops | None) -> Tallies:
    if tops is None:
        return {}
    held = tops.scores > -jnp.inf
    totals, counts = tops.regrets.sum(axis=1, where=held), held.sum(axis=1, dtype=jnp.float32)
    names = "top_regret_by_ranking", "top_regret_by_value"
    return {name: Mean(totals[row], counts[row]) for row, name in enumerate(names)}
