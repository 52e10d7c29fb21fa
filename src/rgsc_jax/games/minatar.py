"""Pgx's MinAtar games (Young and Tian, 2019), with sticky actions and the minimal action sets."""

import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.chance import Outcome, PgxChanceRules
from rgsc_jax.games.env import State


class Freeway(PgxChanceRules):
    """It ends by a clock alone, and no plane shows that clock."""

    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        outcome = super().advance(world, action, key)
        return outcome._replace(terminated=jnp.bool_(False), truncated=outcome.terminated)
