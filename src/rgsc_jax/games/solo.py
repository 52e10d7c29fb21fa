"""Games of one player, with chance, and with rewards along the way."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import pgx
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.games.game import Game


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
class SoloState(pgx.State):
    saved: Saved

    @property
    def env_id(self) -> str:
        return "solo"


class SoloGame(Game, abc.ABC):
    """A state carries its own key, so that a step is as pure a function as a board game's."""

    cell_actions = False
    plane_names = ()
    solo = True

    def __init__(self, name: str, env: Any, actions: int) -> None:
        self.env, self._actions = env, actions
        super().__init__(name, env, max_plies=0)  # no list of moves is kept
        self.position_planes = self.observation_shape[2]

    @abc.abstractmethod
    def new_world(self, key: Array) -> Any: ...

    @abc.abstractmethod
    def advance(self, world: Any, action: Array, key: Array) -> Outcome: ...

    @abc.abstractmethod
    def observe(self, world: Any) -> Array:
        """[H, W, C] bool."""

    def init(self) -> SoloState:
        return self.draw_initial(jax.random.PRNGKey(0))

    def draw_initial(self, key: Array) -> SoloState:
        return self.restore(self.begin(key))

    def begin(self, key: Array) -> Saved:
        """A draw of the initial state."""
        world_key, key = jax.random.split(key)
        return Saved(self._flatten(self.new_world(world_key)), key, jnp.int32(0))

    def renew(self, start: Saved, key: Array) -> Saved:
        """The start with fresh chance. At ply 0 that includes the initial state's own."""
        return select(start.length == 0, self.begin(key), start._replace(key=key))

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

    def step(self, state: SoloState, action: Array) -> SoloState:
        key, step_key = jax.random.split(state.saved.key)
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
