"""Pgx's 2048. A move's reward is the sum of the tiles that it makes."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.chance import PgxChanceRules
from rgsc_jax.games.env import make_env
from rgsc_jax.games.facts import ENDLESS
from rgsc_jax.games.game import Game

_EDGES = np.array([[4, 8], [1, 2], [7, 11], [13, 14]])
"""The middle cells of the side towards which each action slides."""
_TILES = 16
"""Planes that a network reads: the empty cells, and the tiles up to 32,768."""


class Twenty48(Game):
    plane_names = ("empty cells", *(f"tiles of {2**power}" for power in range(1, 18)))
    action_names = ("left", "up", "right", "down")
    reward_unit = 64.0

    def __init__(self) -> None:
        rules = PgxChanceRules(make_env("2048"))
        super().__init__("pgx:2048", rules, ENDLESS, square_symmetries(4))
        sides = [set(edge) for edge in _EDGES]
        turns = [[sides.index(set(x[edge])) for edge in _EDGES] for x in self.cell_symmetries]
        self.action_symmetries = np.array(turns)

    def features(self, observation: Array) -> Array:
        """The tiles, their size, and how each compares with its neighbours."""
        power = (observation * jnp.arange(observation.shape[-1])).sum(axis=-1)
        padded = jnp.pad(power, ((0, 0), (1, 1), (1, 1)))
        around = (
            padded[:, 1:-1, :-2],
            padded[:, :-2, 1:-1],
            padded[:, 1:-1, 2:],
            padded[:, 2:, 1:-1],
        )
        planes = [power / 4, jnp.ones_like(power)]
        for other in around:
            both = (power > 0) & (other > 0)
            planes += [both & (power == other), both * (power - other) / 4]
        return jnp.concatenate([observation[..., :_TILES], jnp.stack(planes, axis=-1)], axis=-1)
