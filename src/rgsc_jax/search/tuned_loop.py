"""mctx's simulations, at a cost that depends on the path walked and not on the tree's size.

mctx vmaps a `while_loop` that carries the tree, and vmap turns each turn of such a loop into
a copy of all that it carries. Here the loops are written over the batch, and a lane that has
finished is masked by an index past the end, so every write is in place. The arithmetic is
mctx's, in the same order, and so are the trees.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import put, take

ROOT, UNVISITED = mctx.Tree.ROOT_INDEX, mctx.Tree.UNVISITED

NoteVisit = Callable[[mctx.Tree, tuple[Array, Array, Array]], Any]
"""As `Algorithm.note_visit`."""


class Edge(NamedTuple):
    node: Array  # [B]
    action: Array  # [B]


def tuned_loop(
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    recurrent_fn: mctx.RecurrentFn,
    note_visit: NoteVisit = lambda tree, edge: tree.extra_data,
) -> mctx.LoopFn:
    """A `loop_fn` for `mctx.search`, for selection rules and a model that take no key."""

    def simulate(index: Array, tree: mctx.Tree) -> mctx.Tree:
        edge = descend(tree, select_root, select_interior)
        return back_up(expand(tree, edge, index + 1, recurrent_fn), index + 1, note_visit)

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        return key, jax.lax.fori_loop(lower, upper, simulate, tree)

    return loop


def descend(
    tree: mctx.Tree,
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
) -> Edge:
    """The first edge without a child on each lane's path from the root."""
    lanes = jnp.arange(len(tree.parents))

    def child_of(edge: Edge) -> Array:
        return tree.children_index[lanes, edge.node, edge.action]

    def go_down(carry: tuple[Edge, Array, Array]) -> tuple[Edge, Array, Array]:
        edge, child, depth = carry
        node = jnp.where(child == UNVISITED, edge.node, child)
        action = jax.vmap(select_interior, (None, 0, 0, None))(None, tree, node, depth)
        edge = Edge(node, jnp.where(child == UNVISITED, edge.action, action))
        return edge, child_of(edge), depth + 1

    action = jax.vmap(lambda tree: select_root(None, tree, ROOT))(tree)
    edge = Edge(jnp.full_like(lanes, ROOT), action)
    first = edge, child_of(edge), jnp.int32(1)
    return jax.lax.while_loop(lambda carry: (carry[1] != UNVISITED).any(), go_down, first)[0]


def expand(tree: mctx.Tree, edge: Edge, leaf: Array, recurrent_fn: mctx.RecurrentFn) -> mctx.Tree:
    """Adds the node at the end of `edge`. Its index, `leaf`, is the same in every lane."""
    lanes = jnp.arange(len(tree.parents))
    # A single lane is read twice. Its gather would become a slice, which XLA fuses into the writes
    # below, and then copies all the nodes in every simulation to keep the old ones.
    read = lanes if len(lanes) > 1 else jnp.zeros(2, int)
    parents = take(take(tree.embeddings, (read, edge.node)), slice(len(lanes)))
    output, embedding = recurrent_fn(None, None, edge.action, parents)

    def at_leaf(nodes: Array, value: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(nodes, value, leaf, axis=1)

    at_edge = lanes, edge.node, edge.action
    return tree.replace(
        node_visits=at_leaf(tree.node_visits, jnp.ones_like(lanes)),
        raw_values=at_leaf(tree.raw_values, output.value),
        node_values=at_leaf(tree.node_values, output.value),
        parents=at_leaf(tree.parents, edge.node),
        action_from_parent=at_leaf(tree.action_from_parent, edge.action),
        children_prior_logits=at_leaf(tree.children_prior_logits, output.prior_logits),
        embeddings=jax.tree.map(at_leaf, tree.embeddings, embedding),
        children_index=put(tree.children_index, at_edge, leaf),
        children_rewards=put(tree.children_rewards, at_edge, output.reward),
        children_discounts=put(tree.children_discounts, at_edge, output.discount),
    )


def back_up(tree: mctx.Tree, leaf: Array, note_visit: NoteVisit) -> mctx.Tree:
    """Adds the leaf's value to every node and edge on its path to the root."""
    batch, num_nodes = tree.parents.shape
    lanes = jnp.arange(batch)

    def go_up(carry: tuple[mctx.Tree, Array, Array]) -> tuple[mctx.Tree, Array, Array]:
        tree, node, value = carry
        parent = jnp.where(node == ROOT, num_nodes, tree.parents[lanes, node])
        at_parent, at_edge = (lanes, parent), (lanes, parent, tree.action_from_parent[lanes, node])
        value = tree.children_rewards[at_edge] + tree.children_discounts[at_edge] * value
        visits = tree.node_visits[at_parent]
        mean = (tree.node_values[at_parent] * visits + value) / (visits + 1.0)
        node_values = put(tree.node_values, at_parent, mean)
        tree = tree.replace(
            node_values=node_values,
            node_visits=put(tree.node_visits, at_parent, visits + 1),
            children_values=put(tree.children_values, at_edge, node_values[lanes, node]),
            children_visits=tree.children_visits.at[at_edge].add(1, mode="drop"),
            extra_data=note_visit(tree, at_edge),
        )
        return tree, jnp.where(node == ROOT, ROOT, parent), value

    first = tree, jnp.full_like(lanes, leaf), tree.node_values[:, leaf]
    return jax.lax.while_loop(lambda carry: (carry[1] != ROOT).any(), go_up, first)[0]
