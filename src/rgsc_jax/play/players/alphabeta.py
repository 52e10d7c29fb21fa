"""Fixed-depth alpha-beta. Its recursion is an explicit stack, so a batch of games runs at once."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import put, select, take, tile
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game

WIN = 100_000.0
"""Above any heuristic value. A ply is taken off for each move until then, so sooner is better."""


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
    game: Game
    depth: int

    def __call__(self, params: None, keys: Array, states: State) -> Array:
        return jax.vmap(self._best_move)(keys, states)

    def _best_move(self, key: Array, state: State) -> Array:
        # The first of equally good moves is kept, so a random order breaks ties at random.
        order = jax.random.uniform(key, (self.game.num_actions,))
        window = jnp.float32(-jnp.inf), jnp.float32(jnp.inf)
        root = _Frame(state, state.legal_action_mask, jnp.int32(0), *window)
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
