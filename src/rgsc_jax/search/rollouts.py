"""Uniformly random games to the end, as a leaf's value: all of UCT's, and a part of AlphaGo's."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.search.model import Evaluate, Node, TrueRules, follow


def pick_action(fraction: Array, allowed: Array) -> Array:
    """The action that lies a `fraction` in [0, 1) of the way through the [A] allowed ones."""
    counts = jnp.cumsum(allowed)
    return jnp.argmax(counts > fraction * counts[-1])


def roll_out(game: Game, keys: Array, start: State, margin_share: float = 0.0) -> Array:
    """[B] the outcome of a random game, for the player to move. 0 from a state that has ended."""
    # Drawn at once, since on CPU a draw costs more than a move.
    draws = jax.vmap(lambda key: jax.random.uniform(key, (game.max_plies,)))(keys)

    def play(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        ply, states, result = carry
        actions = jax.vmap(pick_action)(draws[:, ply], states.legal_action_mask)
        after, reward, _ = follow(game, states, actions, margin_share)
        result += jnp.where(states.current_player == start.current_player, reward, -reward)
        return ply + 1, after.replace(observation=None), result

    def going(carry: tuple[Array, State, Array]) -> Array:
        return ~carry[1].terminated.all() & (carry[0] < game.max_plies)

    first = jnp.int32(0), start.replace(observation=None), jnp.zeros(len(keys))
    return jax.lax.while_loop(going, play, first)[2]


@dataclass(frozen=True)
class WithRollouts:
    """A model whose nodes have the value (1 − λ) · v + λ · z (Silver et al., 2016)."""

    rules: TrueRules
    weight: float
    keys: Array  # [B] for the roots. Each node then carries its own
    unbounded = False

    @property
    def evaluate(self) -> Evaluate:
        return self.rules.evaluate

    def root(self, states: State) -> mctx.RootFnOutput:
        root = self.rules.root(states)
        value, node = self._mix(root.value, root.embedding, self.keys)
        return root.replace(value=value, embedding=node)

    def expand(self, params: Any, key: Array, action: Array, parent: Node) -> tuple[Any, Node]:
        assert parent.key is not None
        output, node = self.rules.expand(params, key, action, parent)
        own_keys = jax.vmap(jax.random.fold_in)(parent.key, action)
        value, node = self._mix(output.value, node, own_keys)
        return output.replace(value=value), node

    def _mix(self, value: Array, node: Node, keys: Array) -> tuple[Array, Node]:
        keys, own_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
        outcome = roll_out(self.rules.game, own_keys, node.state, self.rules.margin_share)
        mixed = (1 - self.weight) * value + self.weight * outcome
        return mixed, node._replace(key=keys, network_value=value)
