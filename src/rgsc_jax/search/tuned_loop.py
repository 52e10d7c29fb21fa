"""mctx's simulations, with no copy of the tree and no loop but the walk down it.

mctx vmaps two `while_loop`s that carry the tree, and vmap turns each turn of such a loop into a
copy of all that it carries. Here the walk is written over the batch, and every write is in place.
What mctx keeps for each edge is kept once, at the node that the edge leads to, so a backup is one
pass over [B, N] arrays. The trees are mctx's: bit for bit, unless discounts need rounding.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import look_up, put, take

ROOT, UNVISITED = mctx.Tree.ROOT_INDEX, mctx.Tree.UNVISITED
_BY_EDGE = ("children_visits", "children_values", "children_rewards", "children_discounts")

NoteVisit = Callable[[mctx.Tree, tuple[Array, Array, Array]], Any]
"""As `Algorithm.note_visit`."""


class Growing(NamedTuple):
    tree: mctx.Tree  # without its arrays `_BY_EDGE`
    rewards: Array  # [B, N] of the edge that leads to each node
    discounts: Array  # [B, N]


class Edge(NamedTuple):
    node: Array  # [B]
    action: Array  # [B]


class Path(NamedTuple):
    """To a node on the path, a value v at the path's end is worth earned + carried · v."""

    on: Array  # [B, N] bool
    earned: Array  # [B, N]
    carried: Array  # [B, N]

    def then(self, node: Array, reward: Array, discount: Array) -> "Path":
        """One edge longer, in the lanes where `node` [B] is not UNVISITED."""
        here, moves = jnp.arange(self.on.shape[1]) == node[:, None], (node != UNVISITED)[:, None]
        earned = self.earned + self.carried * jnp.where(moves, reward[:, None], 0)
        carried = self.carried * jnp.where(moves, discount[:, None], 1)
        return Path(self.on | here, earned, jnp.where(here, 1, carried))


def tuned_loop(
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    recurrent_fn: mctx.RecurrentFn,
    note_visit: NoteVisit = lambda tree, edge: tree.extra_data,
) -> mctx.LoopFn:
    """A `loop_fn` for `mctx.search`, for selection rules and a model that take no key.

    Of an array over the edges, a rule may read one node's visits and `qvalues`.
    """

    def simulate(index: Array, growing: Growing) -> Growing:
        edge, path, extra_data = descend(growing, select_root, select_interior, note_visit)
        growing = growing._replace(tree=growing.tree.replace(extra_data=extra_data))
        return expand(growing, edge, path, index + 1, recurrent_fn)

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        return key, _by_edge(tree, jax.lax.fori_loop(lower, upper, simulate, _by_node(tree)))

    return loop


def descend(
    growing: Growing,
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    note_visit: NoteVisit,
) -> tuple[Edge, Path, Any]:
    """Each lane's first edge without a child, the path to that edge, and the new `extra_data`."""
    tree, rewards, discounts = growing
    (batch, num_nodes), q = rewards.shape, rewards + discounts * tree.node_values
    lanes = jnp.arange(batch)

    def choose(
        select: Callable, tree: mctx.Tree, q: Array, node: Any = ROOT
    ) -> tuple[Array, Array]:
        action = select(None, _readable(tree, q), node)
        return action, look_up(tree.children_index[node], action[None])[0]

    def go_down(carry: tuple) -> tuple:
        edge, child, path, extra_data, depth = carry
        moves, seen = child != UNVISITED, tree.replace(extra_data=extra_data)
        node = jnp.where(moves, child, edge.node)
        select = functools.partial(choose, lambda *given: select_interior(*given, depth))
        action, below = jax.vmap(select)(seen, q, node)
        reward, discount = (jax.vmap(look_up)(x, node[:, None])[:, 0] for x in (rewards, discounts))
        return (
            Edge(node, jnp.where(moves, action, edge.action)),
            jnp.where(moves, below, UNVISITED),
            path.then(child, reward, discount),
            note_visit(seen, (lanes, jnp.where(moves, node, num_nodes), action)),
            depth + 1,
        )

    action, child = jax.vmap(functools.partial(choose, select_root))(tree, q)
    edge = Edge(jnp.full_like(lanes, ROOT), action)
    at_root = jnp.broadcast_to(jnp.arange(num_nodes) == ROOT, q.shape)
    path = Path(at_root, jnp.zeros_like(q), at_root.astype(q.dtype))
    first = edge, child, path, note_visit(tree, (lanes, *edge)), jnp.int32(1)
    edge, _, path, extra_data, _ = jax.lax.while_loop(
        lambda carry: (carry[1] != UNVISITED).any(), go_down, first
    )
    return edge, path, extra_data


def expand(
    growing: Growing, edge: Edge, path: Path, leaf: Array, recurrent_fn: mctx.RecurrentFn
) -> Growing:
    """Adds the node at the end of `edge`, at index `leaf` in every lane, and backs its value up."""
    tree, (batch, num_nodes) = growing.tree, path.on.shape
    lanes = jnp.arange(batch)
    # A single lane is read twice. Its gather would become a slice, which XLA fuses into the writes
    # below, and then copies all the nodes in every simulation to keep the old ones.
    read = lanes if batch > 1 else jnp.zeros(2, int)
    rows = take((tree.embeddings, tree.children_index), (read, edge.node))
    parents, children = take(rows, slice(batch))
    output, embedding = recurrent_fn(None, None, edge.action, parents)

    def at_leaf(nodes: Array, value: Array) -> Array:
        if value.ndim == 1:  # as a select, many such writes make one kernel
            return jnp.where(jnp.arange(num_nodes) == leaf, value[:, None], nodes)
        return jax.lax.dynamic_update_index_in_dim(nodes, value, leaf, axis=1)

    path = path.then(jnp.full_like(lanes, leaf), output.reward, output.discount)
    value, visits = path.earned + path.carried * output.value[:, None], tree.node_visits
    mean = (tree.node_values * visits + value) / (visits + 1.0)
    # A whole row is written. For one element a TPU would lay the array out anew, and so copy it.
    children = jnp.where(jnp.arange(tree.num_actions) == edge.action[:, None], leaf, children)
    tree = tree.replace(
        node_visits=visits + path.on,
        node_values=jnp.where(path.on, mean, tree.node_values),
        raw_values=at_leaf(tree.raw_values, output.value),
        parents=at_leaf(tree.parents, edge.node),
        action_from_parent=at_leaf(tree.action_from_parent, edge.action),
        children_prior_logits=at_leaf(tree.children_prior_logits, output.prior_logits),
        embeddings=jax.tree.map(at_leaf, tree.embeddings, embedding),
        children_index=put(tree.children_index, (lanes, edge.node), children),
    )
    rewards, discounts = growing.rewards, growing.discounts
    return Growing(tree, at_leaf(rewards, output.reward), at_leaf(discounts, output.discount))


@dataclass(frozen=True)
class _Rows:
    """Reads like one tree's [N, A] array, of which only the row that is asked for is computed."""

    shape: tuple[int, ...]
    row: Callable[[Array], Array]

    def __getitem__(self, node: Array) -> Array:
        return self.row(node)


def _readable(tree: mctx.Tree, q: Array) -> mctx.Tree:
    """One tree as a selection rule expects it. All of an edge's Q stands in its reward."""

    def of_children(values: Array, node: Array) -> Array:
        children = tree.children_index[node]
        return jnp.where(children == UNVISITED, 0, look_up(values, jnp.maximum(children, 0)))

    rows = functools.partial(_Rows, tree.children_index.shape)
    zeros = rows(lambda node: jnp.zeros(tree.num_actions, q.dtype))
    return tree.replace(
        children_visits=rows(functools.partial(of_children, tree.node_visits)),
        children_rewards=rows(functools.partial(of_children, q)),
        children_discounts=zeros,
        children_values=zeros,
    )


def _edges_above(tree: mctx.Tree) -> tuple[Array, Array, Array]:
    """[B, N] the edge that leads to each node. Past the end for the root, and for unused nodes."""
    batch, num_nodes = tree.parents.shape
    parents = jnp.where(tree.parents == mctx.Tree.NO_PARENT, num_nodes, tree.parents)
    return jnp.arange(batch)[:, None], parents, tree.action_from_parent


def _by_node(tree: mctx.Tree) -> Growing:
    rewards, discounts = take((tree.children_rewards, tree.children_discounts), _edges_above(tree))
    return Growing(tree.replace(**dict.fromkeys(_BY_EDGE)), rewards, discounts)


def _by_edge(before: mctx.Tree, growing: Growing) -> mctx.Tree:
    tree, *rest = growing
    values = dict(zip(_BY_EDGE, (tree.node_visits, tree.node_values, *rest), strict=True))
    arrays = {name: getattr(before, name) for name in _BY_EDGE}
    return tree.replace(**put(arrays, _edges_above(tree), values))
