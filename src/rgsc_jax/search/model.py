"""A game and a network as the model that mctx asks for, and the positions in the tree it makes.

With one player, a few draws usually miss a rare outcome, though it moves the mean. So a draw counts
only as far as a band around its parent's value. What lies outside is its *excess*, and a move's
*tail* is its mean excess, which the network learns from all searches. A move's Q is its clipped
draws plus its tail. Both are in steps of hypot(unit, the parent's value).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
import mctx
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import take
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.game import Game, Start, State
from rgsc_jax.games.openings import Opening
from rgsc_jax.networks.heads import Prediction

Evaluate = Callable[[Array], Prediction]
_BAND = 1.5  # Steps to each side. Above 1, so that the end of an episode lies within it.


class Node(NamedTuple):
    """What a tree node stores: mctx's embedding."""

    state: State  # without its observation, which only the expansion needs
    depth: Array  # [] int32
    heads: Mapping[str, Array]  # the output of each of the method's heads: [], or [A] for each move
    key: Array | None = None  # [2] with rollouts or symmetries
    network_value: Array | None = None  # [] with rollouts, which are mixed into the tree's own
    tails: Array | None = None  # [A] with `network.tails`, which also keeps the network's value
    excess: Array | None = None  # [] of the draw that led here


class Model(Protocol):
    """What a search plans with."""

    @property
    def unbounded(self) -> bool:
        """Whether values may lie outside [−1, 1]."""

    @property
    def evaluate(self) -> Evaluate: ...

    def root(self, states: State) -> mctx.RootFnOutput: ...

    def expand(self, params: Any, key: Array, action: Array, parent: Node) -> tuple[Any, Node]:
        """mctx's `recurrent_fn`."""


def evaluate_nodes(evaluate: Evaluate, states: State, depth: Array) -> mctx.RootFnOutput:
    """The prior, value and embedding of [B] new nodes."""
    prediction = evaluate(states.observation)
    chex.assert_equal_shape([prediction.logits, states.legal_action_mask])
    chex.assert_equal_shape([prediction.value, states.terminated])
    # mctx masks at the root only. It also goes on expanding below the end of a game, where
    # a flat prior spreads the visits and so keeps that dead part of the tree shallow.
    logits = mask_logits(prediction.logits, states.legal_action_mask)
    node = Node(states.replace(observation=None), depth, prediction.heads)
    value = jnp.where(states.terminated, 0.0, prediction.value)
    if prediction.tails is not None:
        node = node._replace(network_value=value, tails=prediction.tails, excess=0 * value)
    logits = jnp.where(states.terminated[:, None], 0.0, logits)
    return mctx.RootFnOutput(prior_logits=logits, value=value, embedding=node)


def follow(
    game: Game, parents: State, action: Array, margin_share: float = 0.0, discount: float = 1.0
) -> tuple[State, Array, Array]:
    """The states after [B] edges from stored states, and each edge's reward and discount.

    The discount turns a child's value to its parent's view, so it is −1 when the player changes.
    """
    unread = jnp.zeros((len(action), *game.observation_shape), game.shapes.observation.dtype)
    # A value looks past the game's own clock, so search must too.
    parents = parents.replace(observation=unread, truncated=jnp.zeros_like(parents.truncated))
    states, mover = game.step_batch(parents, action), parents.current_player
    same_view = jnp.where(states.current_player == mover, discount, -discount)
    outcomes = jax.vmap(game.outcomes, (0, None))(states, margin_share)
    reward = jnp.where(mover == 0, outcomes[:, 0], outcomes[:, -1])
    return states, reward, jnp.where(states.terminated, 0.0, same_view)


def under_symmetries(game: Game, evaluate: Evaluate, symmetries: Array) -> Evaluate:
    """It shows the network each of [B] boards turned by its symmetry, and turns the policy back."""

    def arrange(values: Array, orders: np.ndarray) -> Array:
        # Every order, masked and summed: a TPU would gather each lane's own an element at a time.
        chosen = symmetries[:, None] == jnp.arange(len(orders))
        options = values[:, orders]
        chosen = jnp.expand_dims(chosen, range(2, options.ndim))
        return options.sum(axis=1, where=chosen, dtype=values.dtype)

    def turned(observation: Array) -> Prediction:
        by_cell = observation.reshape(len(observation), game.cells, -1)
        planes = arrange(by_cell, game.cell_symmetries)
        prediction = evaluate(planes.reshape(observation.shape))
        back = np.argsort(game.action_symmetries)
        return jax.tree.map(lambda x: arrange(x, back) if x.ndim > 1 else x, prediction)

    return turned


@dataclass(frozen=True)
class TrueRules:
    game: Game
    evaluate: Evaluate
    margin_share: float = 0.0  # as in the value's targets
    discount: float = 1.0
    no_repeats: bool = False
    keys: Array | None = None  # [B] for the roots' symmetries. Each node then carries its own

    @property
    def unbounded(self) -> bool:
        return not self.game.has_bounded_value

    def root(self, states: State) -> mctx.RootFnOutput:
        return self._nodes(states, jnp.zeros(len(states.terminated), jnp.int32), self.keys)

    def expand(self, params: Any, key: Array, action: Array, parent: Node) -> tuple[Any, Node]:
        valuing = self.margin_share, self.discount
        states, reward, discount = follow(self.game, parent.state, action, *valuing)
        keys: Any = None if self.keys is None else parent.key
        if keys is not None:
            keys = jax.vmap(jax.random.fold_in)(keys, action)
        child = self._nodes(states, parent.depth + 1, keys)
        node = child.embedding
        if parent.tails is not None and parent.network_value is not None:
            draw = reward + discount * child.value, parent.network_value
            learnt = jax.vmap(take)(parent.tails, action)
            more, excess = with_tail(*draw, learnt, self.game.reward_unit)
            reward, node = reward + more * ~parent.state.terminated, node._replace(excess=excess)
        output = mctx.RecurrentFnOutput(
            reward=reward, discount=discount, prior_logits=child.prior_logits, value=child.value
        )
        return output, node

    def _nodes(self, states: State, depth: Array, keys: Array | None) -> mctx.RootFnOutput:
        game, evaluate = self.game, self.evaluate
        if self.no_repeats:
            states = jax.vmap(game.without_repeats)(states)
        if keys is not None:  # a key is random bits already
            symmetries = (keys[:, 0] % len(game.cell_symmetries)).astype(jnp.int32)
            evaluate = under_symmetries(game, evaluate, symmetries)
        nodes = evaluate_nodes(evaluate, states, depth)
        return nodes.replace(embedding=nodes.embedding._replace(key=keys))


class Links(NamedTuple):
    """A tree's shape: all that is needed to find the moves to its nodes."""

    parents: Array  # [N] int32
    actions: Array  # [N] int16
    depth: Array  # [N] int32


def node_state(game: Game, tree: mctx.Tree, node: Array) -> State:
    """The whole state at a node."""
    return game.observed(take(tree.embeddings.state, node))


def node_places(game: Game, tree: mctx.Tree) -> Any:
    """[N] what `node_start` needs of one tree: its `Links`, or where starts are states, those."""
    if game.keeps_states:
        return tree.embeddings.state.saved
    return Links(tree.parents, tree.action_from_parent.astype("int16"), tree.embeddings.depth)


def blank_place(game: Game) -> Any:
    """Shaped like one node's place."""
    no_links = Links(jnp.int32(0), jnp.int16(0), jnp.int32(0))
    return game.initial_start() if game.keeps_states else no_links


def node_start(places: Any, node: Array, root: Start) -> Start:
    """The position at a node, given the root's, as a start."""
    if not isinstance(places, Links):
        return take(places, node)

    def go_up(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, moves = carry
        ply = root.length + places.depth[node] - 1
        return places.parents[node], moves.at[ply].set(places.actions[node])

    _, moves = jax.lax.while_loop(lambda c: c[0] != mctx.Tree.ROOT_INDEX, go_up, (node, root.moves))
    return Opening(moves, root.length + places.depth[node])


def with_tail(worth: Array, value: Array, tail: Array, unit: float) -> tuple[Array, Array]:
    """[B] what to add to draws of that `worth` from parents of that `value`, and their excess."""
    step = jnp.hypot(unit, value)
    distance = (worth - value) / step
    excess = distance - jnp.clip(distance, -_BAND, _BAND)
    return step * (tail - excess), excess


def tail_targets(tree: mctx.Tree) -> Array:
    """[2, A] of one tree's root: each move's mean excess, and its share of the draws."""
    moves = jax.nn.one_hot(tree.action_from_parent, tree.num_actions).T
    draws = moves * jnp.where(tree.parents == tree.ROOT_INDEX, tree.node_visits, 0)
    counts = draws.sum(axis=1)
    means = (draws * tree.embeddings.excess).sum(axis=1) / jnp.maximum(counts, 1)
    return jnp.stack([means, counts / counts.sum()])
