"""mctx's simulations, with no copy of the tree and no loop but the walk down it.

mctx vmaps two `while_loop`s that carry the tree, and vmap turns each turn of such a loop into a
copy of all that it carries. Here the walk down is written over the batch and records its path, so
the backup is one select. The trees are mctx's: bit for bit, unless discounts need rounding.

mctx keeps each edge's visits, value, reward and discount in [B, N, A] arrays. An edge has one
child, so in a `CompactTree` that child holds them, and a backup touches [B, N] arrays alone. The
wide arrays have the nodes first: a TPU then adds a node and reads one with no copy.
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

from rgsc_jax.base.pytrees import select, take

ROOT, UNVISITED = mctx.Tree.ROOT_INDEX, mctx.Tree.UNVISITED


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
        by_edge = functools.partial(self.by_edge, (nodes.parents >= 0) & (nodes.visits > 0))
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
        each = jax.vmap(in_lane, (0, 0, 0, 0, None if isinstance(node, int) else 0))
        return each(lanes, self.nodes, self.root_invalid_actions, self.extra_data, node)


NoteVisit = Callable[[CompactTree, tuple[Array, Array, Array]], Any]  # as `Algorithm.note_visit`


class Edge(NamedTuple):
    node: Array  # [B]
    action: Array  # [B]


class Path(NamedTuple):
    """A value v at its end is worth earned + carried · v to each node that is on it."""

    on: Array  # [B, N] bool
    earned: Array  # [B, N]
    carried: Array  # [B, N]

    @classmethod
    def at_root(cls, batch: int, num_nodes: int) -> "Path":
        on = jnp.broadcast_to(jnp.arange(num_nodes) == ROOT, (batch, num_nodes))
        return cls(on, jnp.zeros(on.shape, jnp.float32), on.astype(jnp.float32))

    def then(self, child: Array, reward: Array, discount: Array) -> "Path":
        """One node longer, in the lanes that have a [B] `child`."""
        here = jnp.arange(self.on.shape[1]) == child[:, None]
        earned = self.earned + self.carried * reward[:, None]
        longer = Path(self.on | here, earned, jnp.where(here, 1, self.carried * discount[:, None]))
        return select((child != UNVISITED)[:, None], longer, self)


def tuned_loop(
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    recurrent_fn: mctx.RecurrentFn,
    note_visit: NoteVisit = lambda tree, edge: tree.extra_data,
) -> mctx.LoopFn:
    """A `loop_fn` for `mctx.search`, for selection rules and a model that take no key."""

    def simulate(index: Array, tree: CompactTree) -> CompactTree:
        action = tree.choose(lambda tree, node: select_root(None, tree, node), ROOT)
        edge, path, extra_data = descend(tree, action, select_interior, note_visit)
        tree, output = expand(tree._replace(extra_data=extra_data), edge, index + 1, recurrent_fn)
        path = path.then(jnp.full_like(edge.node, index + 1), output.reward, output.discount)
        return tree._replace(nodes=back_up(tree.nodes, path, output.value))

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        return key, jax.lax.fori_loop(lower, upper, simulate, CompactTree.of(tree)).expanded()

    return loop


def descend(
    tree: CompactTree,
    action: Array,
    select_interior: mctx.InteriorActionSelectionFn,
    note_visit: NoteVisit,
    deepest: int | None = None,
) -> tuple[Edge, Path, Any]:
    """By the root's [B] `action`, each lane's first edge without a child, the path to that edge,
    and the new `extra_data`. If the `deepest` node is known, so is the length of the loop."""
    batch, num_nodes = tree.nodes.visits.shape
    lanes = jnp.arange(batch)

    def child_of(edge: Edge) -> Array:
        # By way of its row: a TPU would copy the whole array to gather single elements.
        chosen = jnp.arange(tree.children.shape[2]) == edge.action[:, None]
        return jnp.where(chosen, tree.children[edge.node, lanes], UNVISITED).max(axis=1)

    def go_down(carry: tuple) -> tuple:
        edge, child, path, extra_data, depth = carry
        moves, seen = child != UNVISITED, tree._replace(extra_data=extra_data)
        node = jnp.where(moves, child, edge.node)
        path = path.then(child, *take((tree.nodes.rewards, tree.nodes.discounts), (lanes, node)))
        action = seen.choose(lambda tree, node: select_interior(None, tree, node, depth), node)
        edge = Edge(node, jnp.where(moves, action, edge.action))
        extra_data = note_visit(seen, (lanes, jnp.where(moves, node, num_nodes), action))
        return edge, child_of(edge), path, extra_data, depth + 1

    edge, path = Edge(jnp.full_like(lanes, ROOT), action), Path.at_root(batch, num_nodes)
    first = edge, child_of(edge), path, note_visit(tree, (lanes, *edge)), 1
    if deepest is None:
        last = jax.lax.while_loop(lambda carry: (carry[1] != UNVISITED).any(), go_down, first)
    else:
        last = functools.reduce(lambda carry, _: go_down(carry), range(deepest), first)
    return last[0], last[2], last[3]


def expand(
    tree: CompactTree, edge: Edge, leaf: Array, recurrent_fn: mctx.RecurrentFn
) -> tuple[CompactTree, mctx.RecurrentFnOutput]:
    """Adds the unvisited node at the end of `edge`. Its index, `leaf`, is every lane's."""
    num_nodes, batch, num_actions = tree.children.shape
    # A single lane is read twice. Its gather would become a slice, which XLA fuses into the writes
    # below, and then copies all the nodes in every simulation to keep the old ones.
    read = jnp.arange(batch) if batch > 1 else jnp.zeros(2, int)
    parents = take(take(tree.embeddings, (edge.node, read)), slice(batch))
    output, embedding = recurrent_fn(None, None, edge.action, parents)

    def at_leaf(nodes: Array, value: Array) -> Array:
        if value.ndim == 1:  # as selects, many such writes make one kernel
            return jnp.where(jnp.arange(num_nodes)[:, None] == leaf, value, nodes)
        return jax.lax.dynamic_update_index_in_dim(nodes, value, leaf, axis=0)

    zero = jnp.zeros(batch, jnp.int32)
    new = Nodes(zero, zero, output.value, *edge, output.reward, output.discount)
    row = jnp.where(jnp.arange(num_actions) == edge.action[:, None], leaf, UNVISITED)
    return tree._replace(
        nodes=select(jnp.arange(num_nodes) == leaf, take(new, (..., None)), tree.nodes),
        children=tree.children.at[edge.node, jnp.arange(batch)].max(row, unique_indices=True),
        prior_logits=at_leaf(tree.prior_logits, output.prior_logits),
        embeddings=jax.tree.map(at_leaf, tree.embeddings, embedding),
    ), output


def back_up(nodes: Nodes, path: Path, value: Array) -> Nodes:
    """Adds a leaf's [B] `value` to every node on its path."""
    worth = path.earned + path.carried * value[:, None]
    mean = (nodes.values * nodes.visits + worth) / (nodes.visits + 1.0)
    values = jnp.where(path.on, mean, nodes.values)
    return nodes._replace(values=values, visits=nodes.visits + path.on)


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
