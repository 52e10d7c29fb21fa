"""A game's candidates for the PRB. The paper's is its unfinished state with the highest γ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.control.interface import FinishedGame
from rgsc_jax.control.prb import Entry
from rgsc_jax.control.regret import MAX_REGRET
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.search.nodes import Links, node_opening, node_state


class Candidate(NamedTuple):
    opening: Opening
    position_key: Array  # [2] uint32
    ranking: Array  # [] the score that it was chosen by: γ, or in an ablation g
    regret_value: Array  # [] g


def no_candidate(max_plies: int) -> Candidate:
    key = jnp.zeros(2, jnp.uint32)
    return Candidate(Opening.initial(max_plies), key, jnp.float32(-jnp.inf), jnp.float32(0))


def best_candidate(
    game: Game, best: Candidate, tree: mctx.Tree, root: Opening, scores: Array
) -> Candidate:
    """The better of `best` and a tree's top node by [N] `scores`. Played states are the roots."""
    nodes = tree.embeddings
    ranking = jnp.where(nodes.state.terminated, -jnp.inf, scores)
    node = jnp.argmax(ranking)
    key = game.position_key(node_state(game, tree, node))
    found = Candidate(
        node_opening(Links.of(tree), node, root), key, ranking[node], nodes.regret[node]
    )
    return select(found.ranking > best.ranking, found, best)


def candidate_entry(candidate: Candidate, game: FinishedGame) -> Entry:
    """The candidate with its priority: the computed R if the game went through it, else g.

    It is looked up by position, because a played state is usually first seen as a node of
    an earlier tree, and may be reached there by other moves.
    """
    matches = game.played & (game.position_keys == candidate.position_key).all(axis=1)
    guess = jnp.minimum(candidate.regret_value, MAX_REGRET)
    priority = jnp.where(matches.any(), game.regret[jnp.argmax(matches)], guess)
    return Entry(candidate.opening, candidate.position_key, priority, matches.any())


def played_entry(game: FinishedGame, initial: bool) -> Entry:
    """The ablation without a ranking: the played state with the highest computed R."""
    eligible = game.played & (initial | (jnp.arange(game.played.size) > 0))
    return entry_at(game, jnp.argmax(jnp.where(eligible, game.regret, -1)))


def drawn_entries(game: FinishedGame, key: Array, count: int, temperature: float) -> Entry:
    """[count] states that it played after its start, drawn without replacement by R^(1/τ).

    If there are too few, the rest are not `played`.
    """
    later = game.played & (jnp.arange(game.played.size) > jnp.argmax(game.played))
    scores = jnp.log(game.regret + 1e-12) / temperature + jax.random.gumbel(key, later.shape)
    plies = jax.lax.top_k(jnp.where(later, scores, -jnp.inf), min(count, later.size))[1]
    return entry_at(game, plies)._replace(played=later[plies])


def entry_at(game: FinishedGame, ply: Array) -> Entry:
    return Entry(game.opening(ply), game.position_keys[ply], game.regret[ply], game.played[ply])
