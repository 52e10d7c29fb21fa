"""Games of one player, with chance, and with rewards along the way."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import Env, State
from rgsc_jax.games.rules import Rules


class Outcome(NamedTuple):
    world: Any
    reward: Array  # []
    terminated: Array  # [] bool
    truncated: Array  # [] bool: the game's own clock ran out, which the player cannot see


class Saved(NamedTuple):
    """A position as the environment's own arrays, since its moves grow without bound."""

    world: tuple[Array, ...]
    key: Array  # [2] all chance to come
    length: Array  # [] int32: plies since the initial state


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SoloState(State):
    saved: Saved

    @property
    def env_id(self) -> str:
        return "solo"


class SoloRules(Rules):
    """A state carries its own key, so that a step is as pure a function as a board game's."""

    num_players, has_chance = 1, True

    def __init__(self, env: Any, actions: int) -> None:
        self.inner, self._actions = env, actions
        self.env = env if hasattr(env, "init") else _AsPgx(self)

    @abc.abstractmethod
    def new_world(self, key: Array) -> Any: ...

    @abc.abstractmethod
    def advance(self, world: Any, action: Array, key: Array) -> Outcome: ...

    @abc.abstractmethod
    def observe(self, world: Any) -> Array:
        """[H, W, C] bool."""

    def init(self, key: Array) -> SoloState:
        return self.restore(self.start(key))

    def reach(self, starts: Saved, origins: State, step: Callable) -> SoloState:
        return jax.vmap(self.restore)(starts)

    def start(self, key: Array) -> Saved:
        world_key, key = jax.random.split(key)
        return Saved(self._flatten(self.new_world(world_key)), key, jnp.int32(0))

    def renew(self, start: Saved, key: Array) -> Saved:
        """The start with fresh chance. At ply 0 that includes the initial state's own."""
        return select(start.length == 0, self.start(key), start._replace(key=key))

    def restore(self, saved: Saved) -> SoloState:
        fields = {
            "current_player": jnp.int32(0),
            "observation": self.observe(self._unflatten(saved.world)),
            "rewards": jnp.zeros(1, jnp.float32),
            "terminated": jnp.bool_(False),
            "truncated": jnp.bool_(False),
            "legal_action_mask": jnp.ones(self._actions, bool),
            "_step_count": saved.length,
        }
        return SoloState(saved=saved, **fields)

    def step(self, state: SoloState, action: Array, key: Array | None = None) -> SoloState:
        key, step_key = jax.random.split(state.saved.key if key is None else key)
        outcome = self.advance(
            self._unflatten(state.saved.world), action.astype(jnp.int32), step_key
        )
        saved = Saved(self._flatten(outcome.world), key, state.saved.length + 1)
        after = self.restore(saved).replace(
            rewards=jnp.float32(outcome.reward)[None],
            terminated=outcome.terminated,
            truncated=outcome.truncated,
        )
        unmoved = state.replace(rewards=jnp.zeros_like(state.rewards))
        return select(state.terminated | state.truncated, unmoved, after)

    @functools.cached_property
    def _layout(self) -> Any:
        return jax.eval_shape(lambda: self.new_world(jax.random.PRNGKey(0)))

    def _flatten(self, world: Any) -> tuple[Array, ...]:
        # Environments mix Python numbers with arrays, and a loop's carry must keep its types.
        pairs = zip(jax.tree.leaves(world), jax.tree.leaves(self._layout), strict=True)
        return tuple(jnp.asarray(x, like.dtype) for x, like in pairs)

    def _unflatten(self, arrays: tuple[Array, ...]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(self._layout), arrays)


class _AsPgx(Env):
    """Rules that are not Pgx's, behind its interface."""

    id, version, num_players = "solo", "v0", 1

    def __init__(self, rules: SoloRules) -> None:
        self._rules = rules

    def _init(self, key: Array) -> SoloState:
        return self._rules.init(key)

    def _step(self, state: SoloState, action: Array, key: Array | None) -> SoloState:
        return self._rules.step(state, jnp.asarray(action), key)

    def _observe(self, state: SoloState, player_id: Array) -> Array:
        return state.observation
