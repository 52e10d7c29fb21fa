"""The rules of a game, as all that self-play and search need. A function takes one state.

With chance or one player, moves do not fix a position, so there a start is a state.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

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

    def release(self, state: State) -> State:
        """The reverse, but for the observation's shape."""
        return state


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


class Outcome(NamedTuple):
    world: Any
    rewards: Array  # [players]
    terminated: Array  # [] bool
    truncated: Array  # [] bool: the game's own clock ran out, which the player cannot see


class View(NamedTuple):
    """What the player to move knows of a world."""

    observation: Array
    legal: Array  # [A] bool
    player: Array | int = 0


class Saved(NamedTuple):
    """A position as the environment's own arrays."""

    world: tuple[Array, ...]
    key: Array  # [2] all chance to come
    length: Array  # [] int32: plies since the initial state


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class HeldState(State):
    """It holds its own key, so that a step is as pure a function as a board game's."""

    saved: Saved
    layout: Any = dataclasses.field(metadata={"static": True})

    @property
    def env_id(self) -> str:
        return "chance"

    @property
    def world(self) -> Any:
        """The environment's own state."""
        return jax.tree.unflatten(self.layout, self.saved.world)

    def with_key(self, key: Array) -> "HeldState":
        """The same position with another future. Whatever looks ahead must call this first."""
        return self.replace(saved=self.saved._replace(key=key))


class ChanceRules(Rules):
    """A *world* is an environment's own state."""

    has_chance = True

    @abc.abstractmethod
    def new_world(self, key: Array) -> Any: ...

    @abc.abstractmethod
    def advance(self, world: Any, action: Array, key: Array) -> Outcome: ...

    @abc.abstractmethod
    def view(self, world: Any) -> View: ...

    def init(self, key: Array) -> HeldState:
        return self.restore(self.start(key))

    def reach(self, starts: Saved, origins: State, step: Callable) -> HeldState:
        return jax.vmap(self.restore)(starts)

    def start(self, key: Array) -> Saved:
        world_key, key = jax.random.split(key)
        return Saved(self.flatten(self.new_world(world_key)), key, jnp.int32(0))

    def start_after(self, start: Saved, action: Array, after: HeldState) -> Saved:
        return after.saved

    def renew(self, start: Saved, key: Array) -> Saved:
        """The start with fresh chance. At ply 0 that includes the initial state's own."""
        return select(start.length == 0, self.start(key), start._replace(key=key))

    def observe(self, state: HeldState) -> Array:
        return self.restore(state.saved).observation

    def restore(self, saved: Saved) -> HeldState:
        layout = jax.tree.structure(self._shapes)
        observation, legal, player = self.view(jax.tree.unflatten(layout, saved.world))
        fields = {
            "current_player": jnp.int32(player),
            "observation": observation.reshape(grid_shape(observation.shape)),
            "rewards": jnp.zeros(self.num_players, jnp.float32),
            "terminated": jnp.bool_(False),
            "truncated": jnp.bool_(False),
            "legal_action_mask": legal,
            "_step_count": saved.length,
        }
        return HeldState(saved=saved, layout=layout, **fields)

    def step(self, state: HeldState, action: Array) -> HeldState:
        key, step_key = jax.random.split(state.saved.key)
        outcome = self.advance(state.world, action.astype(jnp.int32), step_key)
        after = self.restore(Saved(self.flatten(outcome.world), key, state.saved.length + 1))
        endings = {"terminated": outcome.terminated, "truncated": outcome.truncated}
        after = after.replace(rewards=jnp.float32(outcome.rewards), **endings)
        unmoved = state.replace(rewards=jnp.zeros_like(state.rewards))
        return select(state.terminated | state.truncated, unmoved, after)

    def flatten(self, world: Any) -> tuple[Array, ...]:
        # Environments mix Python numbers with arrays, and a loop's carry must keep its types.
        pairs = zip(jax.tree.leaves(world), jax.tree.leaves(self._shapes), strict=True)
        return tuple(jnp.asarray(x, like.dtype) for x, like in pairs)

    @functools.cached_property
    def _shapes(self) -> Any:
        return jax.eval_shape(lambda: self.new_world(jax.random.PRNGKey(0)))


class PgxChanceRules(ChanceRules):
    """A Pgx environment. A world is its state, without the observation."""

    def __init__(self, env: Env, random_steps: bool = True) -> None:
        self.env, self.random_steps = env, random_steps
        shapes = jax.eval_shape(lambda: env.init(jax.random.PRNGKey(0)))
        self.num_players, self._observation = shapes.rewards.size, shapes.observation

    def new_world(self, key: Array) -> State:
        return self.env.init(key).replace(observation=None)

    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        # As in `EnvRules.step`, Pgx is kept from branching on whether the game is over.
        no = jnp.bool_(False)
        going = self._whole(world).replace(terminated=no, truncated=no)
        after = self.env.step(going, action, key).replace(observation=None)
        return Outcome(after, after.rewards, after.terminated, after.truncated)

    def view(self, world: State) -> View:
        return View(self.env.observe(world), world.legal_action_mask, world.current_player)

    def adopt(self, state: State) -> HeldState:
        world = self.flatten(state.replace(observation=None))
        held = self.restore(Saved(world, jnp.zeros(2, jnp.uint32), jnp.int32(state._step_count)))
        return held.replace(terminated=state.terminated)

    def release(self, state: HeldState) -> State:
        return self._whole(state.world)

    def _whole(self, world: State) -> State:
        return world.replace(observation=self.env.observe(world).astype(self._observation.dtype))


class AsPgx(Env):
    """Rules for one player that are not Pgx's, behind its interface."""

    id, version, num_players = "solo", "v0", 1

    def __init__(self, rules: ChanceRules) -> None:
        self._rules = rules

    def _init(self, key: Array) -> HeldState:
        return self._rules.init(key)

    def _step(self, state: HeldState, action: Array, key: Array | None) -> HeldState:
        return self._rules.step(state if key is None else state.with_key(key), jnp.asarray(action))

    def _observe(self, state: HeldState, player_id: Array) -> Array:
        return state.observation
