"""Games of one player, in which a rare draw decides the mean."""

import jax
import jax.numpy as jnp

from rgsc_jax import Turn
from tests.games.dice_games import game_of


class Bet:
    """Take `sure`, or bet. A bet pays `usual`, or once in 50 `rare`, after some idle plies."""

    def __init__(self, sure, usual, rare, idle=0):
        self.payments, self.idle = jnp.float32([sure, usual, rare]), idle

    def start(self):
        return Turn(jnp.int32(0), jnp.ones(2, bool), False, 0)

    def play(self, board, ply, action, key):
        bets = (ply > 0) | (action == 1)
        ended = ~bets | (ply == self.idle)
        paid = self.payments[bets * (1 + (jax.random.randint(key, (), 0, 50) == 0))]
        return Turn(board + 1, jnp.ones(2, bool), ended, ended * paid)

    def observe(self, board, ply, colour):
        return jnp.arange(4) == board


class Ruin(game_of(Bet(0.5, 1, -150), players=1, max_plies=3)):
    """The bet is worth −2.02."""


class LateRuin(game_of(Bet(0.5, 1, -150, idle=2), players=1, max_plies=3)):
    pass


class Prize(game_of(Bet(0.5, 0, 150), players=1, max_plies=3)):
    """The bet is worth 3."""


class Pennies(game_of(Bet(-0.0015, -0.0015, -0.0015), players=1, max_plies=3)):
    pass
