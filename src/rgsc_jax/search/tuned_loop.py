"""mctx's simulations, with no copy of the tree and no loop but the walk down it.

mctx vmaps two `while_loop`s that carry the tree, and vmap turns each turn of such a loop into a
copy of all that it carries. Here the walk down is written over the batch and records its path, so
the backup is one write in place. The trees are mctx's: bit for bit, unless discounts need rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select, take
from rgsc_jax.search.edges import change_edges

ROOT, UNVISITED = mctx.Tree.ROOT_INDEX, mctx.Tree.UNVISITED
_OFF_PATH = -1

NoteVisit = Callable[[mctx.Tree, tuple[Array, Array, Array]], Any]
"""As `Algorithm.note_visit`."""


class Edge(NamedTuple):
    node: Array  # [B]
    action: Array  # [B]


class Path(NamedTuple):
    """A value v at its end is worth earned + carried · v: [0] to a node, and [1] to its child."""

    actions: Array  # [B, N] the one taken from each node
    earned: Array  # [2, B, N]
    carried: Array  # [2, B, N]

    @classmethod
    def empty(cls, batch: int, num_nodes: int) -> "Path":
        zeros = jnp.zeros((2, batch, num_nodes), jnp.float32)
        return cls(jnp.full((batch, num_nodes), _OFF_PATH, jnp.int32), zeros, zeros)

    def then(self, edge: Edge, reward: Array, discount: Array, moves: Any = True) -> "Path":
        """One edge longer, in the lanes that [B] `moves`."""
        here = jnp.arange(self.actions.shape[1]) == jnp.where(moves, edge.node, -1)[:, None]
        reward, discount = jnp.where(moves, reward, 0), jnp.where(moves, discount, 1)
        own = jnp.arange(2)[:, None, None] == 0
        carried = jnp.where(here & own, 1, self.carried)
        return Path(
            jnp.where(here, edge.action[:, None], self.actions),
            self.earned + carried * reward[:, None],
            jnp.where(here & ~own, 1, carried * discount[:, None]),
        )


def tuned_loop(
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    recurrent_fn: mctx.RecurrentFn,
    note_visit: NoteVisit = lambda tree, edge: tree.extra_data,
) -> mctx.LoopFn:
    """A `loop_fn` for `mctx.search`, for selection rules and a model that take no key."""

    def simulate(index: Array, tree: mctx.Tree) -> mctx.Tree:
        edge, path, extra_data = descend(tree, select_root, select_interior, note_visit)
        tree, output = expand(tree.replace(extra_data=extra_data), edge, index + 1, recurrent_fn)
        return back_up(tree, path.then(edge, output.reward, output.discount), output.value)

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        return key, jax.lax.fori_loop(lower, upper, simulate, tree)

    return loop


def descend(
    tree: mctx.Tree,
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    note_visit: NoteVisit,
) -> tuple[Edge, Path, Any]:
    """Each lane's first edge without a child, the path to that edge, and the new `extra_data`."""
    batch, num_nodes = tree.parents.shape
    lanes = jnp.arange(batch)

    def go_down(carry: tuple) -> tuple:
        edge, child, path, extra_data, depth = carry
        moves, seen = child != UNVISITED, tree.replace(extra_data=extra_data)
        path = path.then(edge, *_at(edge, (tree.children_rewards, tree.children_discounts)), moves)
        node = jnp.where(moves, child, edge.node)
        action = jax.vmap(select_interior, (None, 0, 0, None))(None, seen, node, depth)
        edge = Edge(node, jnp.where(moves, action, edge.action))
        extra_data = note_visit(seen, (lanes, jnp.where(moves, node, num_nodes), action))
        return edge, _at(edge, tree.children_index), path, extra_data, depth + 1

    action = jax.vmap(lambda tree: select_root(None, tree, ROOT))(tree)
    edge, path = Edge(jnp.full_like(lanes, ROOT), action), Path.empty(batch, num_nodes)
    first = edge, _at(edge, tree.children_index), path, note_visit(tree, (lanes, *edge)), 1
    edge, _, path, extra_data, _ = jax.lax.while_loop(
        lambda carry: (carry[1] != UNVISITED).any(), go_down, first
    )
    return edge, path, extra_data


def expand(
    tree: mctx.Tree, edge: Edge, leaf: Array, recurrent_fn: mctx.RecurrentFn
) -> tuple[mctx.Tree, mctx.RecurrentFnOutput]:
    """Adds the node at the end of `edge`. Its index, `leaf`, is the same in every lane."""
    batch, num_nodes = tree.parents.shape
    # A single lane is read twice. Its gather would become a slice, which XLA fuses into the writes
    # below, and then copies all the nodes in every simulation to keep the old ones.
    read = jnp.arange(batch) if batch > 1 else jnp.zeros(2, int)
    parents = take(take(tree.embeddings, (read, edge.node)), slice(batch))
    output, embedding = recurrent_fn(None, None, edge.action, parents)

    def at_leaf(nodes: Array, value: Array) -> Array:
        if value.ndim == 1:  # as selects, many such writes make one kernel
            return jnp.where(jnp.arange(num_nodes) == leaf, value[:, None], nodes)
        return jax.lax.dynamic_update_index_in_dim(nodes, value, leaf, axis=1)

    index, rewards, discounts = change_edges(
        lambda *old: (leaf, output.reward[:, None, None], output.discount[:, None, None]),
        (tree.children_index, tree.children_rewards, tree.children_discounts),
        edge.node[:, None],
        edge.action[:, None],
    )
    return tree.replace(
        node_visits=at_leaf(tree.node_visits, jnp.ones_like(edge.node)),
        raw_values=at_leaf(tree.raw_values, output.value),
        node_values=at_leaf(tree.node_values, output.value),
        parents=at_leaf(tree.parents, edge.node),
        action_from_parent=at_leaf(tree.action_from_parent, edge.action),
        children_prior_logits=at_leaf(tree.children_prior_logits, output.prior_logits),
        embeddings=jax.tree.map(at_leaf, tree.embeddings, embedding),
        children_index=index,
        children_rewards=rewards,
        children_discounts=discounts,
    ), output


def back_up(tree: mctx.Tree, path: Path, value: Array) -> mctx.Tree:
    """Adds a leaf's [B] `value` to every node and edge above it."""

    def visited(mean: Array, visits: Array, new: Array) -> tuple[Array, Array]:
        return (mean * visits + new) / (visits + 1.0), visits + 1

    on, num_nodes = path.actions != _OFF_PATH, path.actions.shape[1]
    own, below = path.earned + path.carried * value[:, None]
    nodes = tree.node_values, tree.node_visits
    node_values, node_visits = select(on, visited(*nodes, own), nodes)
    children_values, children_visits = change_edges(
        lambda mean, visits: visited(mean, visits, below[..., None]),
        (tree.children_values, tree.children_visits),
        jnp.where(on, jnp.arange(num_nodes), num_nodes),
        path.actions,
    )
    return tree.replace(
        node_values=node_values,
        node_visits=node_visits,
        children_values=children_values,
        children_visits=children_visits,
    )


def _at(edge: Edge, arrays: Any) -> Any:
    """[B] of each [B, N, A] array."""
    return jax.vmap(take)(arrays, tuple(edge))
