"""Gumbel search in rounds, as in Algorithm 2 of its paper. A round is one call of the network.

Sequential halving gives each move that is still in the running one more simulation. Those go down
different moves of the root, so none depends on another. A lane with too few legal moves fills its
round with copies of one node, which get no visit.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select, take
from rgsc_jax.search.algorithms import Gumbel
from rgsc_jax.search.simulations import ROOT, UNVISITED, CompactTree, Nodes, descend

_LONGEST_UNROLLED = 3
"""Of a walk down the tree. A longer one is a loop, which stops when every lane has arrived."""


def round_widths(simulations: int, considered: int) -> list[int]:
    """How many moves each round tries. It is mctx's schedule."""
    halvings, widths = max(1, math.ceil(math.log2(considered))), list[int]()
    while (left := simulations - sum(widths)) > 0:
        repeats = max(1, simulations // (halvings * considered))
        widths += [min(considered, x) for x in range(left, 0, -considered)][:repeats]
        considered = max(min(2, considered), considered // 2)
    return widths


def rounds_loop(gumbel: Gumbel, recurrent_fn: mctx.RecurrentFn) -> mctx.LoopFn:
    """A `loop_fn` for `mctx.search`."""

    def one_round(width: int, deepest: int, number: Any, carry: tuple[CompactTree, Any]) -> Any:
        tree, first = carry
        best = functools.partial(gumbel.in_the_running, visits=number, count=width)
        actions, real = (x.T for x in tree.choose(best, ROOT))  # [width, B]
        bound = deepest if deepest <= _LONGEST_UNROLLED else None
        edges, paths = jax.vmap(
            lambda x: descend(tree, x, gumbel.select_interior, gumbel.note_visit, bound)[:2]
        )(jnp.where(real, actions, actions[0]))

        lanes, leaves = jnp.arange(real.shape[1]), first + jnp.arange(width)
        parents = edges.action, take(tree.embeddings, (edges.node, lanes))
        one_batch = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), parents)
        found = recurrent_fn(None, None, *one_batch)
        output, embeddings = jax.tree.map(lambda x: x.reshape(*real.shape, *x.shape[1:]), found)

        def written(old: Any, new: Any, axis: int) -> Any:
            write = functools.partial(jax.lax.dynamic_update_slice_in_dim, axis=axis)
            return jax.tree.map(lambda a, b: write(a, b.astype(a.dtype), first), old, new)

        # Each path is backed up at once. Only the root lies on more than one.
        on = paths.on & real[..., None]
        worth = (output.reward + output.discount * output.value)[..., None]
        total = jnp.where(on, paths.earned + paths.carried * worth, 0).sum(axis=0)
        nodes, visits = tree.nodes, tree.nodes.visits + on.sum(axis=0)
        mean = (nodes.values * nodes.visits + total) / jnp.maximum(visits, 1)
        nodes = nodes._replace(visits=visits, values=select(on.any(axis=0), mean, nodes.values))
        new = Nodes(real, output.value, output.value, *edges, output.reward, output.discount)
        linked = jnp.where(real, leaves[:, None], UNVISITED)
        return tree._replace(
            nodes=written(nodes, jax.tree.map(jnp.transpose, new), axis=1),
            children=tree.children.at[edges.node, lanes, edges.action].max(linked),
            prior_logits=written(tree.prior_logits, output.prior_logits, axis=0),
            embeddings=written(tree.embeddings, embeddings, axis=0),
        ), first + width

    def loop(lower: int, upper: int, stock_body: Callable, carry: tuple[Array, mctx.Tree]) -> Any:
        key, tree = carry
        considered = min(gumbel.considered_actions, tree.num_actions)
        grown, done = (CompactTree.of(tree), 1), 0
        for width, alike in itertools.groupby(round_widths(gumbel.simulations, considered)):
            end = done + len(list(alike))
            body = functools.partial(one_round, width, end - 1)
            looped = end > done + 1
            grown = jax.lax.fori_loop(done, end, body, grown) if looped else body(done, grown)
            done = end
        return key, grown[0].expanded()

    return loop
