"""Pgx's MinAtar games (Young and Tian, 2019), with sticky actions and the minimal action sets."""

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.env import State, make_env
from rgsc_jax.games.solo import Outcome, SoloRules


class MinAtar(SoloRules):
    def __init__(self, name: str) -> None:
        env = make_env(name)
        # Freeway ends by a clock alone, and no plane shows that clock.
        self._timed = name == "minatar-freeway"
        shapes = jax.eval_shape(lambda: env.init(jax.random.PRNGKey(0)))
        super().__init__(env, len(shapes.legal_action_mask))

    def new_world(self, key: Array) -> State:
        return self.inner.init(key).replace(observation=None)

    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        going = world.replace(
            observation=self.observe(world), terminated=jnp.bool_(False), truncated=jnp.bool_(False)
        )
        after = self.inner.step(going, action, key).replace(observation=None)
        ended = after.terminated
        return Outcome(after, after.rewards[0], ended & (not self._timed), ended & self._timed)

    def observe(self, world: State) -> Array:
        return self.inner.observe(world)
