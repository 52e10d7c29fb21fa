"""Pgx's other two-player games of perfect information, with Pgx's planes and action numbers."""

import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import State, make_env
from rgsc_jax.games.facts import PGX_GAMES
from rgsc_jax.games.game import Game


class PgxGame(Game):
    plane_names = ()
    has_chance = False

    def __init__(self, env_id: str) -> None:
        self._facts = facts = PGX_GAMES[env_id]
        self.cell_actions = env_id == "tic_tac_toe"
        self.position_planes, self.real_planes = facts.position_planes, facts.real_planes
        symmetries = square_symmetries(3) if self.cell_actions else None
        super().__init__(f"pgx:{env_id}", make_env(env_id), facts.max_plies, symmetries)

    def stones(self, state: State) -> Array:
        """The pieces of each side, on the board as Pgx turns it for the player to move."""
        planes, count, start = state.observation, self._facts.pieces, self._facts.opponent
        own, other = (planes[..., x : x + count].sum(-1).astype(jnp.int32) for x in (0, start))
        return (own - other) * (1 - 2 * self.colour(state))
