"""Whole games on the device: by any players, or at random as the value of a leaf."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import put, select
from rgsc_jax.games.game import Game, State
from rgsc_jax.search.model import Evaluate, Node, TrueRules, follow

WAIT = -1


class Playouts(NamedTuple):
    actions: Array  # [B, T] int16, and `WAIT` where there was none
    lengths: Array  # [B]
    rewards: Array  # [B, players] summed
    last: State  # [B]
    notes: Any  # [B, T]


def play_out(game: Game, choose: Callable, states: State, turns: int, kept: int = 0) -> Playouts:
    """Until all [B] games have ended, or for so many turns, of which the first T are `kept`.

    `choose(turn, states)` gives [B] actions, which may be `WAIT`, and any [B] notes.
    """

    def going(states: State) -> Array:
        return ~(states.terminated | states.truncated)

    def move(carry: tuple[Array, Playouts]) -> tuple[Array, Playouts]:
        turn, x = carry
        actions, notes = choose(turn, x.last)
        due = going(x.last) & (actions != WAIT)
        after = jax.vmap(select)(due, game.step_batch(x.last, actions), x.last)
        new = jnp.where(due, actions, WAIT).astype(jnp.int16), notes
        actions, notes = put((x.actions, x.notes), (slice(None), turn), new)
        totals = x.lengths + due, x.rewards + due[:, None] * after.rewards
        return turn + 1, Playouts(actions, *totals, after, notes)

    shape = len(states.terminated), max(kept, 1)
    like = jax.eval_shape(choose, jnp.int32(0), states)
    notes = jax.tree.map(lambda x: jnp.zeros(shape, x.dtype), like[1])
    totals = jnp.zeros(shape[0], jnp.int32), jnp.zeros_like(states.rewards)
    first = jnp.int32(0), Playouts(jnp.full(shape, WAIT, jnp.int16), *totals, states, notes)
    return jax.lax.while_loop(lambda x: (x[0] < turns) & going(x[1].last).any(), move, first)[1]


def black_results(game: Game, played: Playouts) -> Array:
    """[B] 1, 0 or −1."""
    return jax.vmap(game.black_reward)(played.last.replace(rewards=played.rewards))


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
