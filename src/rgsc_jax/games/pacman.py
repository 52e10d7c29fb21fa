"""Jumanji's PacMan: one maze, one life and 1,000 plies. It is not Atari's Ms. Pac-Man."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jumanji.environments import PacMan

from rgsc_jax.games.rules import AsPgx, ChanceRules, Outcome, View


class Pacman(ChanceRules):
    num_players, random_steps = 1, True

    def __init__(self) -> None:
        self.inner, self.env = PacMan(), AsPgx(self)

    def new_world(self, key: Array) -> Any:
        return self.inner.reset(key)[0]

    def advance(self, world: Any, action: Array, key: Array) -> Outcome:
        after, timestep = self.inner.step(world.replace(key=key), action)
        terminated = after.dead | (after.pellets == 0)
        # So that search can tell when two draws came out alike.
        after = after.replace(key=world.key)
        return Outcome(after, timestep.reward[None], terminated, timestep.last() & ~terminated)

    def view(self, world: Any) -> View:
        return View(self._planes(world), jnp.ones(self.inner.action_spec.num_values, bool))

    def _planes(self, world: Any) -> Array:
        """Walls, the player, ghosts, where they just were, pellets, power-ups, and a timer."""
        walls, player = world.grid == 0, world.player_locations

        def marks(places: Array) -> Array:
            # Places are (column, row). What has been eaten is moved to (0, 0), in the wall.
            return jnp.zeros_like(walls).at[places[:, 1], places[:, 0]].set(True) & ~walls

        places = (
            jnp.array([[player.y, player.x]]),
            world.ghost_locations,
            world.old_ghost_locations,
            world.pellet_locations,
            world.power_up_locations,
        )
        # One row for each ply that the ghosts stay frightened.
        timer = jnp.indices(walls.shape)[0] < world.frightened_state_time
        return jnp.stack([walls, *map(marks, places), timer], axis=-1)
