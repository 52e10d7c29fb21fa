"""Pgx's MinAtar games (Young and Tian, 2019), with sticky actions and the minimal action sets."""

import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.chance import Outcome, PgxChanceRules
from rgsc_jax.games.env import State

FREEWAY_PLIES = 2501


class Freeway(PgxChanceRules):
    """It ends by a clock alone, which no plane shows. Ours counts from each restart."""

    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        return super().advance(world, action, key)._replace(terminated=jnp.bool_(False))
