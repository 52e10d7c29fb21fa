"""Small games with chance, whose exact values can be worked out by hand."""

import jax
import jax.numpy as jnp

from rgsc_jax import BoardEnv, Game, Turn

SAFE, GAMBLE = 0, 1


class Lottery:
    """Take `sure`, or throw a die and then call it low (1 or 2) or high.

    A right call of low pays 0.9, one of high 0.3, and a wrong one −0.9. The player sees the die, so
    the gamble is worth 0.5. It would be worth −0.1 to one who had to call before the throw.
    """

    def __init__(self, sure, scale=1.0):
        self.sure, self.scale = sure, scale

    def start(self):
        return Turn(jnp.int32(0), jnp.ones(2, bool), False, 0)

    def play(self, die, ply, action, key):
        ended = (die > 0) | (action == SAFE)
        called = jnp.where((action == 0) == (die < 3), jnp.where(die < 3, 0.9, 0.3), -0.9)
        reward = ended * self.scale * jnp.where(die > 0, called, self.sure)
        return Turn(jnp.where(ended, die, self.throw(key)), jnp.ones(2, bool), ended, reward)

    def throw(self, key):
        return jax.random.randint(key, (), 1, 7)

    def observe(self, die, ply, colour):
        return jnp.arange(7) == die


class Race:
    """Each adds a die to their own total, or passes and adds 3. The first to 12 wins."""

    def start(self):
        return self.turn({"totals": jnp.zeros(2, jnp.int32)})

    def play(self, board, ply, action, key):
        return self.moved(board, ply, action, jax.random.randint(key, (), 1, 7))

    def moved(self, board, ply, action, die):
        totals = board["totals"].at[ply % 2].add(jnp.where(action == GAMBLE, die, 3))
        return self.turn(board | {"totals": totals})

    def observe(self, board, ply, colour):
        return jnp.roll(board["totals"], colour) / 12

    def turn(self, board):
        won = (board["totals"] >= 12).astype(jnp.int32)
        return Turn(board, jnp.ones(2, bool), won.any(), won[0] - won[1])


def game_of(rules, players=2, max_plies=30, **attributes):
    def construct(self):
        Game.__init__(self, "dice", BoardEnv("dice", rules, players), max_plies)

    return type("Dice", (Game,), {"__init__": construct, **attributes})


class RaceGame(game_of(Race())):
    pass


class LotteryGame(game_of(Lottery(0.3, scale=1000.0), players=1)):
    pass


class CostlyLotteryGame(game_of(Lottery(-0.5, scale=1000.0), players=1)):
    """The gamble is best even for one who had to call before the throw."""
