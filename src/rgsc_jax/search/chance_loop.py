"""Simulations in a game whose steps have chance.

Pgx lists no outcomes, so each visit to an edge draws one. A draw that was seen before leads on to
its node, and another makes a new one. An edge so has several children, each visited as often as
chance picks it, and its Q is the mean over all its visits: an estimate of the expectation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import select, take
from rgsc_jax.games.game import Game
from rgsc_jax.games.rules import HeldState
from rgsc_jax.search import simulations
from rgsc_jax.search.model import follow
from rgsc_jax.search.simulations import ROOT, UNVISITED, CompactTree, Edge, Nodes, Path, back_up


class BranchingTree(CompactTree):
    """An edge may have several children, of which `children` names the latest."""

    def edges(self, nodes: Nodes, lane: Array, node: Array) -> tuple[Array, Array]:
        actions = jnp.arange(self.children.shape[2])[:, None]
        visits = jnp.where((nodes.parents == node) & (nodes.actions == actions), nodes.visits, 0)
        total = (visits * (nodes.rewards + nodes.discounts * nodes.values)).sum(axis=1)
        return visits.sum(axis=1), total / jnp.maximum(visits.sum(axis=1), 1)

    def expanded(self) -> mctx.Tree:
        """An edge's whole Q is given as its value."""
        nodes, tree = self.nodes, super().expanded()
        parents, actions = (x[:, :, None] == x[:, None] for x in (nodes.parents, nodes.actions))
        siblings = parents & actions
        latest = ~jnp.triu(siblings, 1).any(axis=2) & (nodes.parents != mctx.Tree.NO_PARENT)

        def summed(values: Array) -> Array:
            return self.by_edge(latest, jnp.where(siblings, values[:, None], 0).sum(axis=2))

        visits = summed(nodes.visits)
        total = summed(nodes.visits * (nodes.rewards + nodes.discounts * nodes.values))
        return tree.replace(
            children_visits=visits,
            children_values=total / jnp.maximum(visits, 1),
            children_rewards=jnp.zeros_like(total),
            children_discounts=jnp.ones_like(total),
        )


class _Walk(NamedTuple):
    edge: Edge
    taken: Array  # [B] int32: the edge's visits so far
    going: Array  # [B] bool: the next draw on that edge may have a node already
    path: Path
    extra_data: Any


def chance_loop(
    game: Game,
    select_root: mctx.RootActionSelectionFn,
    select_interior: mctx.InteriorActionSelectionFn,
    recurrent_fn: mctx.RecurrentFn,
    note_visit: simulations.NoteVisit = lambda tree, edge: tree.extra_data,
) -> mctx.LoopFn:
    """As `tuned_loop`. A node's embedding has a `state`, and the root's must be `imagined`."""

    def for_draw(parents: Any, taken: Array) -> Any:
        # A node's moves share their n-th draws, which takes noise out of their differences.
        keys = jax.vmap(jax.random.fold_in)(parents.state.saved.key, taken)
        return parents._replace(state=parents.state.with_key(keys))

    def arrive(tree: BranchingTree, walk: _Walk, node: Array, moves: Array, rule: Any) -> _Walk:
        """In the lanes that move on to `node`, chooses its edge."""
        nodes, (batch, num_nodes) = tree.nodes, tree.nodes.visits.shape
        seen = tree._replace(extra_data=walk.extra_data)
        edge = select(moves, Edge(node, seen.choose(rule, node)), walk.edge)
        below = (nodes.parents == edge.node[:, None]) & (nodes.actions == edge.action[:, None])
        taken = nodes.visits.sum(axis=1, where=below)
        noted = jnp.arange(batch), jnp.where(moves, node, num_nodes), edge.action
        return _Walk(edge, taken, moves & (taken > 0), walk.path, note_visit(seen, noted))

    def simulate(index: Array, carry: tuple[BranchingTree, Array]) -> tuple[BranchingTree, Array]:
        tree, prints = carry
        nodes, lanes = tree.nodes, jnp.arange(len(prints))

        def go_down(walk: _Walk) -> _Walk:
            node, action = walk.edge
            parents = for_draw(take(tree.embeddings, (node, lanes)), walk.taken)
            drawn = jax.vmap(_fingerprint)(follow(game, parents.state, action)[0])
            same = (nodes.parents == node[:, None]) & (nodes.actions == action[:, None])
            same &= prints == drawn[:, None]
            moves, child = walk.going & same.any(axis=1), same.argmax(axis=1)
            paid = take((nodes.rewards, nodes.discounts), (lanes, child))
            walk = walk._replace(path=walk.path.then(jnp.where(moves, child, UNVISITED), *paid))
            return arrive(tree, walk, child, moves, lambda *at: select_interior(None, *at, None))

        root, everywhere = jnp.full_like(lanes, ROOT), jnp.ones(len(lanes), bool)
        at_root = Path.at_root(*prints.shape)
        walk = _Walk(Edge(root, root), root, everywhere, at_root, tree.extra_data)
        walk = arrive(tree, walk, root, everywhere, lambda *at: select_root(None, *at))
        walk = jax.lax.while_loop(lambda walk: walk.going.any(), go_down, walk)

        def draw_again(params: None, key: None, action: Array, parents: Any) -> Any:
            output, child = recurrent_fn(params, key, action, for_draw(parents, walk.taken))
            found.append(jax.vmap(_fingerprint)(child.state))
            return output, child

        leaf, found = index + 1, list[Array]()
        tree = tree._replace(extra_data=walk.extra_data)
        grown, output = simulations.expand(tree, walk.edge, leaf, draw_again)
        path = walk.path.then(jnp.full_like(lanes, leaf), output.reward, output.discount)
        tree = BranchingTree(*grown._replace(nodes=back_up(grown.nodes, path, output.value)))
        return tree, prints.at[:, leaf].set(found[0])

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        first = BranchingTree.of(tree), jnp.zeros(tree.node_visits.shape, jnp.uint32)
        return key, jax.lax.fori_loop(lower, upper, simulate, first)[0].expanded()

    return loop


def _fingerprint(state: HeldState) -> Array:
    """[] uint32: a hash of all that a step has led to, hidden parts included."""

    def as_words(x: Array) -> Array:
        if jnp.issubdtype(x.dtype, jnp.floating):
            return x.astype(jnp.float32).ravel().view(jnp.uint32)
        return x.astype(jnp.uint32).ravel()

    parts = *state.saved.world, state.rewards, state.terminated
    words = jnp.concatenate([as_words(x) for x in parts])
    words ^= np.random.RandomState(0).randint(2**32, size=words.size, dtype=np.uint32)
    for factor in np.array([0x85EBCA6B, 0xC2B2AE35], np.uint32):
        words = (words ^ words >> 15) * factor
    return (words ^ words >> 16).sum(dtype=jnp.uint32)
