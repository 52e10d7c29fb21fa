"""KataGo's starts (Wu, 2019): a few moves from the raw policy, or a fork of the last game."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import select, take, tile
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.env import State
from rgsc_jax.games.openings import Start
from rgsc_jax.methods.interface import SearchControl
from rgsc_jax.methods.plies import FinishedGame
from rgsc_jax.search.model import Evaluate

_POLICY_PLIES, _FORK_PLY = 0.04, 0.025
"""Means of exponential draws, per cell of the board."""
_FEWEST_TRIED, _MOST_TRIED = 3, 10

Here = tuple[Start, State]


class Plan(NamedTuple):
    fork: Array  # [] bool
    key: Array  # [2]
    made: Array  # [] bool: the game has given its worker a position to fork from


class KataGoFork(SearchControl):
    """Its state is an early position of the worker's latest game."""

    def init(self) -> Start:
        return self.game.initial_start()

    def new_memo(self) -> Plan:
        return Plan(jnp.bool_(False), jax.random.PRNGKey(0), jnp.bool_(False))

    def take_part(self, state: Start, part: FinishedGame, memo: Plan) -> tuple[Start, Plan]:
        ply = self._plies(streams.branch(memo.key, streams.FORK_PLY), _FORK_PLY)
        early = part.opening(jnp.minimum(ply, jnp.argmax(part.played) + part.played.sum() - 1))
        return select(memo.made, state, early), memo._replace(made=jnp.bool_(True))

    def take_game(self, state: Start, game: FinishedGame, memo: Plan) -> Start:
        return self.take_part(state, game, memo)[0]

    def choose_start(self, state: Start, key: Array) -> tuple[Start, Start, Plan]:
        coin_key, key = jax.random.split(key)
        fork = jax.random.bernoulli(coin_key, self.config.fork_probability)
        start = select(fork, state, self.game.initial_start())
        return state, start, Plan(fork, key, jnp.bool_(False))

    def refine_start(self, memo: Plan, start: Start, position: State, evaluate: Evaluate) -> Here:
        count_key, move_key, fork_key = jax.random.split(memo.key, 3)

        def policy_move(ply: Array, here: Here) -> Here:
            state = here[1]
            logits = evaluate(state.observation[None]).logits[0]
            key = jax.random.fold_in(move_key, ply)
            action = jax.random.categorical(key, mask_logits(logits, state.legal_action_mask))
            return self._unless_it_ends(here, action)

        plies = jnp.where(memo.fork, 0, self._plies(count_key, _POLICY_PLIES))
        opened = jax.lax.fori_loop(0, plies, policy_move, (start, position))
        favourite = self._favourite(fork_key, position, evaluate)
        return select(memo.fork, self._unless_it_ends((start, position), favourite), opened)

    def _favourite(self, key: Array, state: State, evaluate: Evaluate) -> Array:
        """Of 3 to 10 random legal moves, the one whose result the value head likes best."""
        count_key, move_key = jax.random.split(key)
        logits = mask_logits(jnp.zeros(self.game.num_actions), state.legal_action_mask)
        actions = jax.random.categorical(move_key, logits, shape=(_MOST_TRIED,))
        states = self.game.imagined(tile(state, _MOST_TRIED), tile(key, _MOST_TRIED))
        after = jax.vmap(self.game.step)(states, actions)
        # A game of two pays only as it ends, and such a move is not tried.
        values = evaluate(after.observation).value + after.rewards[:, 0]
        values = jnp.where(after.current_player == state.current_player, values, -values)
        count = jax.random.randint(count_key, (), _FEWEST_TRIED, _MOST_TRIED + 1)
        tried = (jnp.arange(_MOST_TRIED) < count) & ~after.terminated
        return take(actions, jnp.argmax(jnp.where(tried, values, -jnp.inf)))

    def _unless_it_ends(self, here: Here, action: Array) -> Here:
        after = self.game.step(here[1], action)
        forked = self.game.start_after(here[0], action, after), after
        return select(after.terminated | after.truncated, here, forked)

    def _plies(self, key: Array, per_cell: float) -> Array:
        return (jax.random.exponential(key) * per_cell * self.game.cells).astype(jnp.int32)
