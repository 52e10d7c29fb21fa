"""Pgx's backgammon. A ply moves one checker by one die, so a turn is up to four plies."""

import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.chance import PgxChanceRules
from rgsc_jax.games.env import make_env
from rgsc_jax.games.facts import WITH_CHANCE
from rgsc_jax.games.game import Game

_POINTS, _PLACES = 24, 28


class Backgammon(Game):
    plane_names = ()
    extra_turns = True
    max_reward = 3.0

    def __init__(self) -> None:
        name = "pgx:backgammon"
        super().__init__(name, PgxChanceRules(make_env("backgammon")), WITH_CHANCE[name].max_plies)

    def features(self, observation: Array) -> Array:
        """TD-Gammon's four units for each side's checkers on a point, the pips, and the dice."""
        observation = observation.astype(jnp.float32)
        points, pips = observation[..., :_POINTS], jnp.arange(_POINTS) + 1
        bar_and_off, dice = jnp.abs(observation[..., _POINTS:_PLACES]), observation[..., _PLACES:]
        parts = [bar_and_off / jnp.array([2, 2, 15, 15]), dice > 0, dice / 2]
        for side, (own, distance) in enumerate(((points, pips[::-1]), (-points, pips))):
            parts += [own >= 1, own >= 2, own >= 3, jnp.maximum(own - 3, 0) / 2]
            left = (jnp.maximum(own, 0) * distance).sum(axis=-1) + 25 * bar_and_off[..., side]
            parts += [left[..., None] / 50]
        return jnp.concatenate(parts, axis=-1)
