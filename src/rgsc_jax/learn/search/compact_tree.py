"""mctx's trees in the form that simulations write cheaply, and the way there and back.

mctx keeps each edge's visits, value, reward and discount in [B, N, A] arrays. An edge has one
child, so here that child holds them, and a backup touches [B, N] arrays alone. The wide arrays that
remain have the nodes first: a TPU then adds a node and reads one in the same layout, with no copy.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import take


class Nodes(NamedTuple):
    """Each is [B, N]. The last four are of the edge that leads to the node."""

    visits: Array
    values: Array
    raw_values: Array
    parents: Array
    actions: Array
    rewards: Array
    discounts: Array


class CompactTree(NamedTuple):
    nodes: Nodes
    children: Array  # [N, B, A]
    prior_logits: Array  # [N, B, A]
    embeddings: Any  # [N, B]
    root_invalid_actions: Array  # [B, A]
    extra_data: Any  # [B]

    @classmethod
    def of(cls, tree: mctx.Tree) -> "CompactTree":
        edges = tree.parents, tree.action_from_parent
        paid = jax.vmap(take)((tree.children_rewards, tree.children_discounts), edges)
        return cls(
            Nodes(tree.node_visits, tree.node_values, tree.raw_values, *edges, *paid),
            _swapped(tree.children_index),
            _swapped(tree.children_prior_logits),
            _swapped(tree.embeddings),
            tree.root_invalid_actions,
            tree.extra_data,
        )

    def expanded(self) -> mctx.Tree:
        nodes = self.nodes
        children, logits, embeddings = _swapped((self.children, self.prior_logits, self.embeddings))
        by_edge = functools.partial(self.by_edge, nodes.parents != mctx.Tree.NO_PARENT)
        return mctx.Tree(
            node_visits=nodes.visits,
            raw_values=nodes.raw_values,
            node_values=nodes.values,
            parents=nodes.parents,
            action_from_parent=nodes.actions,
            children_index=children,
            children_prior_logits=logits,
            children_visits=by_edge(nodes.visits),
            children_rewards=by_edge(nodes.rewards),
            children_discounts=by_edge(nodes.discounts),
            children_values=by_edge(nodes.values),
            embeddings=embeddings,
            root_invalid_actions=self.root_invalid_actions,
            extra_data=self.extra_data,
        )

    def by_edge(self, holds: Array, values: Array) -> Array:
        """[B, N, A] of [B, N] `values`, each from the one node that `holds` its edge's."""
        num_nodes, batch, num_actions = self.children.shape
        # The others fall off the end, each at a place of its own. If indices could repeat, a
        # deterministic GPU would write them one at a time.
        parents = jnp.where(holds, self.nodes.parents, num_nodes + jnp.arange(num_nodes))
        edges = jnp.zeros((batch, num_nodes, num_actions), values.dtype)
        place = edges.at[jnp.arange(batch)[:, None], parents, self.nodes.actions]
        return place.set(values, mode="drop", unique_indices=True)

    def edges(self, nodes: Nodes, lane: Array, node: Array) -> tuple[Array, Array]:
        """[A] the visits and [A] the Q of a node's edges, given the [N] `nodes` of its lane."""
        children, q = self.children[node, lane], nodes.rewards + nodes.discounts * nodes.values
        return _look_up(nodes.visits, children), _look_up(q, children)

    def choose(self, rule: Callable[[Any, Array], Array], node: Array | int) -> Array:
        """[B] `rule(tree, node)`, for a rule that reads one of mctx's trees a node at a time.

        Of the edges it may read the visits, the prior and `qvalues`.
        """

        def in_lane(lane: Array, nodes: Nodes, invalid: Array, extra: Any, node: Any) -> Array:
            def rows(array: Array) -> _Rows:
                return _Rows(lambda index: array[index, lane])

            tree = SimpleNamespace(
                ROOT_INDEX=mctx.Tree.ROOT_INDEX,
                node_visits=nodes.visits,
                node_values=nodes.values,
                raw_values=nodes.raw_values,
                children_visits=_Rows(lambda index: self.edges(nodes, lane, index)[0]),
                qvalues=lambda index: self.edges(nodes, lane, index)[1],
                children_prior_logits=rows(self.prior_logits),
                embeddings=jax.tree.map(rows, self.embeddings),
                root_invalid_actions=invalid,
                extra_data=extra,
            )
            return rule(tree, node)

        lanes = jnp.arange(len(self.nodes.visits))
        return jax.vmap(in_lane, (0, 0, 0, 0, None if isinstance(node, int) else 0))(
            lanes, self.nodes, self.root_invalid_actions, self.extra_data, node
        )


@dataclass(frozen=True)
class _Rows:
    """Stands for an array whose rows are made when they are read."""

    read: Callable[[Array], Array]

    def __getitem__(self, node: Array) -> Array:
        return self.read(node)


def _look_up(values: Array, children: Array) -> Array:
    """[A] of [N] `values`, and 0 for an action with no child."""
    # A TPU gathers an element at a time, but compares many at once.
    return jax.lax.platform_dependent(values, children, tpu=by_comparing, default=by_gathering)


def by_gathering(values: Array, children: Array) -> Array:
    found = values.at[jnp.maximum(children, 0)].get(mode="promise_in_bounds")
    return jnp.where(children == mctx.Tree.UNVISITED, 0, found)


def by_comparing(values: Array, children: Array) -> Array:
    return jnp.where(jnp.arange(len(values))[:, None] == children, values[:, None], 0).sum(axis=0)


def _swapped(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.swapaxes(0, 1), tree)
