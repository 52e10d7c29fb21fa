"""Search-contempt (Joshi, 2025): PUCT in which the opponent's replies freeze after some visits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.search.algorithms import Puct
from rgsc_jax.search.simulations import CompactTree


class Frozen(NamedTuple):
    key: Array  # [2]
    visits: Array  # [N, A] int32: where the first N_scl visits to each node's children went


@dataclass(frozen=True, kw_only=True)
class Contempt(Puct):
    contempt: int  # N_scl

    def prepare_root(self, key: Array, logits: Array, legal: Array) -> tuple[Array, Frozen]:
        visits = jnp.zeros((self.simulations + 1, len(logits)), jnp.int32)
        # The noise keeps PUCT's key, so that a huge N_scl builds PUCT's very tree.
        own_key = streams.branch(key, streams.FROZEN_REPLIES)
        return super().prepare_root(key, logits, legal)[0], Frozen(own_key, visits)

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        """At the opponent's nodes, after N_scl visits: a child drawn by its frozen count."""
        frozen, nodes, visits = tree.extra_data, tree.embeddings, tree.node_visits[node]
        key = jax.random.fold_in(jax.random.fold_in(frozen.key, node), visits)
        ticket = jax.random.randint(key, (), 0, self.contempt)
        drawn = jnp.argmax(jnp.cumsum(frozen.visits[node]) > ticket)
        # A node's first visit is its own evaluation.
        players = nodes.state.current_player
        draws = (players[node] != players[tree.ROOT_INDEX]) & (visits > self.contempt)
        draws &= ~nodes.state.terminated[node]
        return jnp.where(draws, drawn, super().select_interior(key, tree, node, depth))

    def note_visit(self, tree: CompactTree, edge: tuple[Array, Array, Array]) -> Frozen:
        early = tree.nodes.visits[edge[:2]] <= self.contempt
        frozen = tree.extra_data
        return frozen._replace(visits=frozen.visits.at[edge].add(early, mode="drop"))

    def stock_loop(self, lower: int, upper: int, simulate: Callable, carry: Any) -> Any:
        def simulate_and_freeze(index: Array, carry: Any) -> Any:
            key, tree = simulate(index, carry)
            early = tree.children_visits.sum(axis=-1, keepdims=True) <= self.contempt
            visits = jnp.where(early, tree.children_visits, tree.extra_data.visits)
            return key, tree.replace(extra_data=tree.extra_data._replace(visits=visits))

        return jax.lax.fori_loop(lower, upper, simulate_and_freeze, carry)
