"""Classic Monte Carlo tree search: UCB1 in the tree, and one uniformly random game at each leaf."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.search.chance_loop import chance_loop
from rgsc_jax.search.model import follow
from rgsc_jax.search.rollouts import roll_out
from rgsc_jax.search.simulations import tuned_loop

_EXPLORATION = math.sqrt(2)
"""UCB1's constant, on results in [−1, 1]."""


class _Node(NamedTuple):
    state: State  # without its observation
    key: Array  # [2]


@dataclass(frozen=True)
class Uct:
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
