"""Opponents that need no training: UCT, and alpha-beta to a fixed depth."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import put, select, take, tile
from rgsc_jax.games.game import Game, State
from rgsc_jax.search.chance_loop import chance_loop
from rgsc_jax.search.model import follow
from rgsc_jax.search.playouts import roll_out
from rgsc_jax.search.simulations import tuned_loop

_EXPLORATION = math.sqrt(2)  # UCB1's constant, on results in [−1, 1]
WIN = 100_000.0
"""Above any heuristic value. A ply is taken off for each move until then, so sooner is better."""


class _Node(NamedTuple):
    state: State  # without its observation
    key: Array  # [2]


@dataclass(frozen=True)
class Uct:
    """UCB1 in the tree, and one uniformly random game at each leaf."""

    game: Game
    simulations: int

    def __call__(self, params: None, keys: Array, states: State) -> Array:
        def select_root(key: Array, tree: mctx.Tree, node: Array) -> Array:
            return _select(key, tree, node, 0)

        game = self.game
        loop = functools.partial(chance_loop, game) if game.random_steps else tuned_loop
        order, node = _new_nodes(keys, game.imagined(states, keys))
        tree = mctx.search(
            params=None,
            rng_key=keys[0],  # unused: each node carries its own key
            root=mctx.RootFnOutput(prior_logits=order, value=jnp.zeros(len(keys)), embedding=node),
            recurrent_fn=self._expand,
            root_action_selection_fn=select_root,
            interior_action_selection_fn=_select,
            num_simulations=self.simulations,
            loop_fn=loop(select_root, _select, self._expand),
        )
        root = tree.summary()
        # The most visited move; Q, at under half a visit's weight, breaks ties.
        return jnp.argmax(root.visit_counts + 0.4 * root.qvalues, axis=1)

    def _expand(self, params: None, key: None, action: Array, parent: _Node) -> tuple[Any, _Node]:
        states, reward, discount = follow(self.game, parent.state, action)
        keys = jax.vmap(jax.random.fold_in)(parent.key, action)
        node_keys, rollout_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
        order, node = _new_nodes(node_keys, states)
        value = roll_out(self.game, rollout_keys, states)
        return mctx.RecurrentFnOutput(
            reward=reward, discount=discount, prior_logits=order, value=value
        ), node


def _new_nodes(keys: Array, states: State) -> tuple[Array, _Node]:
    """In the place of a prior, a node holds the random order in which its moves are first tried."""
    order_keys, keys = jax.vmap(jax.random.split, out_axes=1)(keys)
    shape = states.legal_action_mask.shape[1:]
    order = jax.vmap(lambda key: jax.random.uniform(key, shape))(order_keys)
    return order, _Node(states.replace(observation=None), keys)


def _select(key: Array, tree: mctx.Tree, node: Array, depth: Array | int) -> Array:
    visits = tree.children_visits[node]
    doubt = jnp.sqrt(jnp.log(tree.node_visits[node]) / jnp.maximum(visits, 1))
    bound = tree.qvalues(node) + _EXPLORATION * doubt
    scores = jnp.where(visits > 0, bound, 100 + tree.children_prior_logits[node])
    return jnp.argmax(jnp.where(tree.embeddings.state.legal_action_mask[node], scores, -jnp.inf))


class _Frame(NamedTuple):
    state: State
    untried: Array  # [A] bool
    action: Array  # [] the move being searched
    alpha: Array  # [] for the player to move
    beta: Array  # []


class _Search(NamedTuple):
    stack: _Frame  # [depth]
    level: Array  # [] the top of the stack; −1 when the search is over
    best: Array  # [] the root's best move so far


@dataclass(frozen=True)
class AlphaBeta:
    """Its recursion is an explicit stack, so a batch of games runs at once."""

    game: Game
    depth: int

    def __call__(self, params: None, keys: Array, states: State) -> Array:
        return jax.vmap(self._best_move)(keys, states)

    def _best_move(self, key: Array, state: State) -> Array:
        # The first of equally good moves is kept, so a random order breaks ties at random.
        order = jax.random.uniform(key, (self.game.num_actions,))
        window = jnp.float32(-jnp.inf), jnp.float32(jnp.inf)
        # In a game that has ended, Pgx calls every action legal.
        root = _Frame(state, state.legal_action_mask & ~state.terminated, jnp.int32(0), *window)
        first = _Search(tile(root, self.depth), jnp.int32(0), jnp.int32(0))
        last = jax.lax.while_loop(lambda x: x.level >= 0, lambda x: self._advance(order, x), first)
        return last.best

    def _advance(self, order: Array, search: _Search) -> _Search:
        """Scores a leaf, or goes down into a child, or returns to a parent."""
        stack, level, best = search
        top = take(stack, level)
        returns = ~top.untried.any() | (top.alpha >= top.beta)
        action = jnp.argmax(jnp.where(top.untried, order, -1))
        child = self.game.step(top.state, action)
        descends = ~returns & ~child.terminated & (level + 1 < self.depth)

        stack = stack._replace(
            untried=stack.untried.at[level, action].set(False),
            action=stack.action.at[level].set(action),
        )
        again = child.current_player == top.state.current_player
        window = select(again, (top.alpha, top.beta), (-top.beta, -top.alpha))
        pushed = _Frame(child, child.legal_action_mask, action, *window)
        stack = put(stack, jnp.where(descends, level + 1, self.depth), pushed)

        receiver = level - returns
        same = stack.state.current_player[receiver] == top.state.current_player
        returned = jnp.where(same, top.alpha, -top.alpha)
        value = jnp.where(returns, returned, self._leaf_value(top.state, child, level))
        improves = ~descends & (receiver >= 0) & (value > stack.alpha[receiver])
        raised = stack.alpha.at[receiver].set(value)
        stack = stack._replace(alpha=select(improves, raised, stack.alpha))
        best = jnp.where(improves & (receiver == 0), stack.action[0], best)
        return _Search(stack, receiver + descends, best)

    def _leaf_value(self, parent: State, leaf: State, level: Array) -> Array:
        """For the player who moved into the leaf."""
        guess = self.game.heuristic(self.game.stones(leaf)) * (1 - 2 * self.game.colour(parent))
        final = leaf.rewards[parent.current_player] * (WIN - level)
        return jnp.where(leaf.terminated, final, guess)
