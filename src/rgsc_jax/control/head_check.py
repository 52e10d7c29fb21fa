"""A check on the heads: the true regret of the played state that each of them would pick.

Only played states have a true regret. Nothing here changes training.
"""

from typing import NamedTuple

import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.control.interface import FinishedGame

TALLIES = ("regret_by_ranking", "regret_by_value", "regret_by_chance")


class Picks(NamedTuple):
    scores: Array  # [2] the highest γ and g so far
    plies: Array  # [2] int32: where they were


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
