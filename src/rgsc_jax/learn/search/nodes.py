"""The positions in a finished tree. Each function takes one tree."""

from typing import NamedTuple

import jax
import mctx
from jax import Array

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening, Start


class Links(NamedTuple):
    """A tree's shape: all that is needed to find the moves to its nodes."""

    parents: Array  # [N] int32
    actions: Array  # [N] int16
    depth: Array  # [N] int32

    @classmethod
    def of(cls, tree: mctx.Tree) -> "Links":
        return cls(tree.parents, tree.action_from_parent.astype("int16"), tree.embeddings.depth)


def node_state(game: Game, tree: mctx.Tree, node: Array) -> State:
    """The whole state at a node."""
    return game.observed(take(tree.embeddings.state, node))


def node_start(game: Game, tree: mctx.Tree, node: Array, root: Start) -> Start:
    """The position at a node, given the root's, as a start."""
    if game.has_chance:
        return take(tree.embeddings.state.saved, node)
    return node_opening(Links.of(tree), node, root)


def node_opening(links: Links, node: Array, root: Opening) -> Opening:
    """The moves that lead to a node, given those that lead to the root."""

    def go_up(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, moves = carry
        ply = root.length + links.depth[node] - 1
        return links.parents[node], moves.at[ply].set(links.actions[node])

    _, moves = jax.lax.while_loop(lambda c: c[0] != mctx.Tree.ROOT_INDEX, go_up, (node, root.moves))
    return Opening(moves, root.length + links.depth[node])
