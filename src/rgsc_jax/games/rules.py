"""The rules of a game, as all that self-play and search need. A function takes one state."""

import abc
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import Env, State, grid_shape
from rgsc_jax.games.openings import Opening, Start


class Rules(abc.ABC):
    """A *start* is a position in the compact form that lanes, buffers and checkpoints keep."""

    env: Env  # the same game, for a loop of the user's own
    num_players: int
    has_chance: bool  # or one player: its starts are states, and its episodes of any length
    random_steps: bool  # whether a move may lead to several positions

    @abc.abstractmethod
    def init(self, key: Array) -> State:
        """An initial state, drawn with `key` if the game has chance."""

    @abc.abstractmethod
    def step(self, state: State, action: Array) -> State:
        """The state after a move. One that has ended stays as it is, with no reward."""

    @abc.abstractmethod
    def start(self, key: Array) -> Start:
        """The state of `init(key)`, as a start."""

    @abc.abstractmethod
    def reach(self, starts: Start, origins: State, step: Callable) -> State:
        """The states of [B] starts. `origins` and `step` are the game's, which may be a user's."""

    @abc.abstractmethod
    def start_after(self, start: Start, action: Array, after: State) -> Start:
        """The start one move on, which has led to the state `after`."""

    @abc.abstractmethod
    def observe(self, state: State) -> Array:
        """The observation of a state that was stored without it."""

    def renew(self, start: Start, key: Array) -> Start:
        """The same start with fresh chance."""
        return start

    def adopt(self, state: State) -> State:
        """A state of `env`, as one of these rules."""
        shape = grid_shape(state.observation.shape)
        return state.replace(observation=state.observation.reshape(shape))


@dataclass(frozen=True)
class EnvRules(Rules):
    """A Pgx environment of two players and no chance. A start is the moves that lead to it."""

    env: Env
    max_plies: int
    num_players, has_chance, random_steps = 2, False, False

    def init(self, key: Array) -> State:
        # Pgx's key only shuffles the player ids. A fixed one makes the moves the whole state.
        return self.env.init(jax.random.PRNGKey(0))

    def step(self, state: State, action: Array) -> State:
        # Pgx branches on whether the game is over, and under vmap that branch copies the rules'
        # constant tables to every lane. So we clear `terminated`, and select afterwards.
        going = state.replace(terminated=jnp.bool_(False), truncated=jnp.bool_(False))
        after = self.env.step(going, action.astype(jnp.int32))
        return select(state.terminated, state.replace(rewards=jnp.zeros_like(state.rewards)), after)

    def start(self, key: Array) -> Opening:
        return Opening.initial(self.max_plies)

    def start_after(self, start: Opening, action: Array, after: State) -> Opening:
        return start.then(action)

    def observe(self, state: State) -> Array:
        return self.env.observe(state)

    def reach(self, starts: Opening, origins: State, step: Callable) -> State:
        def play(ply: Array, states: State) -> State:
            stepped = jax.vmap(step)(states, starts.moves[:, ply])
            return jax.vmap(select)(ply < starts.length, stepped, states)

        with jax.named_scope("replayed_plies"):  # by such names a plan finds the loops
            return jax.lax.fori_loop(0, starts.length.max(), play, origins)
