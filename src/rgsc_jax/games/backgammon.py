"""Pgx's backgammon. A ply moves one checker by one die, so a turn is up to four plies."""

import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.chance import Outcome, PgxChanceRules
from rgsc_jax.games.env import State, make_env
from rgsc_jax.games.facts import WITH_CHANCE
from rgsc_jax.games.game import Game

_POINTS, _PLACES = 24, 28


class _Rules(PgxChanceRules):
    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        """A gammon with a loser on the bar is a backgammon, which Pgx overlooks."""
        outcome = super().advance(world, action, key)
        on_the_bar = self.env.observe(outcome.world)[_POINTS + 1] != 0  # the winner is to move
        overlooked = on_the_bar & (jnp.abs(outcome.rewards) == 2)
        return outcome._replace(rewards=jnp.where(overlooked, 1.5, 1) * outcome.rewards)


class Backgammon(Game):
    plane_names = ()
    extra_turns = True
    max_reward = 3.0

    def __init__(self) -> None:
        name = "pgx:backgammon"
        super().__init__(name, _Rules(make_env("backgammon")), WITH_CHANCE[name].max_plies)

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
