"""PUCT as MiniZero, the RGSC paper's framework, has it. Each function takes one tree."""

from typing import Any

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.core.losses import mask_logits
from rgsc_jax.learn.search.algorithm import Algorithm

_C_INIT, _C_BASE = 1.25, 19652
_Q_MARGIN = 0.1


def q_values(tree: mctx.Tree, node: Array) -> Array:
    """[A] Q in [−1, 1], not rescaled. An unvisited child has (ΣQ − 1) / (visited + 1)."""
    visited = tree.children_visits[node] > 0
    q = tree.qvalues(node)
    unvisited = (jnp.sum(q, where=visited) - 1) / (visited.sum() + 1)
    state = tree.embeddings.state
    # Below the end of a game that penalty would drive every visit down one dead chain.
    unvisited = jnp.where(state.terminated[node], 0.0, unvisited)
    return jnp.where(state.legal_action_mask[node], jnp.where(visited, q, unvisited), -jnp.inf)


def puct_scores(tree: mctx.Tree, node: Array, unbounded: bool = False) -> Array:
    """[A] Q + (1.25 + ln((N + 19653) / 19652)) · P · √N / (1 + n).

    An unbounded Q is first stretched to span 0 to 1, as in mctx's MuZero.
    """
    q = (mctx.qtransform_by_parent_and_siblings if unbounded else q_values)(tree, node)
    q = jnp.where(tree.embeddings.state.legal_action_mask[node], q, -jnp.inf) if unbounded else q
    visits = tree.node_visits[node]
    c = _C_INIT + jnp.log((visits + _C_BASE + 1.0) / _C_BASE)
    prior = jax.nn.softmax(tree.children_prior_logits[node])
    return q + jnp.sqrt(visits) * c * prior / (tree.children_visits[node] + 1)


class Puct(Algorithm):
    def prepare_root(self, key: Array, logits: Array, legal: Array) -> tuple[Array, Any]:
        """Mixes in Dirichlet noise over the legal moves alone, so crowded boards get it all."""
        fraction = self.config.dirichlet_fraction
        if fraction == 0:
            return logits, None
        log_gammas = jax.random.loggamma(key, self.config.dirichlet_alpha, logits.shape)
        noise = jax.nn.softmax(log_gammas, where=legal)
        prior = (1 - fraction) * jax.nn.softmax(logits) + fraction * noise
        return mask_logits(jnp.log(jnp.maximum(prior, jnp.finfo(prior.dtype).tiny)), legal), None

    def select_root(self, key: Array, tree: mctx.Tree, node: Array) -> Array:
        scores = puct_scores(tree, node, self.unbounded)
        if self.noisy and self.unbounded:
            # Stretched, any gap in Q looks certain, and a few unlucky draws would bury a move.
            owed = jax.nn.softmax(tree.children_prior_logits[node]) * tree.node_visits[node] ** 0.75
            scores = jnp.where(tree.children_visits[node] + 1 < owed, jnp.inf, scores)
        return jnp.argmax(jnp.where(tree.root_invalid_actions, -jnp.inf, scores))

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        # A tie goes to the first action: mctx's random tie-break costs more than the rest.
        return jnp.argmax(puct_scores(tree, node, self.unbounded))

    def conclude(self, key: Array, tree: mctx.Tree, ply: Array | None) -> tuple[Array, Array]:
        """Draws by visit count among the moves whose Q is within 0.1 of the most visited one's."""
        visits, q = tree.children_visits[tree.ROOT_INDEX], tree.qvalues(tree.ROOT_INDEX)
        action = jnp.argmax(visits)
        if self.config.temperature > 0:
            sound = (q >= q[action] - _Q_MARGIN) | self.unbounded  # where 0.1 has no meaning
            logits = jnp.log(visits / visits[action]) / max(self.config.temperature, 1e-6)
            action = jax.random.categorical(key, jnp.where(sound, logits, -jnp.inf))
        return action, visits / visits.sum()
