"""A game of your own, with dice: Pig. Roll to add to a stake, or hold to bank it. A 1 loses it.

rgsc train --game examples/pig.py:Pig --method rgsc
"""

import jax
import jax.numpy as jnp

from rgsc_jax import BoardEnv, Game, Turn

GOAL = 100
ROLL, HOLD = 0, 1


class Rules:
    """A board has each player's `scores`, the `stake` of this turn, and the `mover`."""

    def start(self):
        return self.turn(jnp.zeros(2, jnp.int32), jnp.int32(0), jnp.int32(0))

    def play(self, board, ply, action, key):  # all chance must come from this key
        scores, stake, mover = board["scores"], board["stake"], board["mover"]
        die = jax.random.randint(key, (), 1, 7)
        goes_on = (action == ROLL) & (die > 1)
        scores = scores.at[mover].add(jnp.where(action == HOLD, stake, 0))
        return self.turn(scores, jnp.where(goes_on, stake + die, 0), mover ^ ~goes_on)

    def mover(self, board, ply):
        return board["mover"]

    def observe(self, board, ply, colour):
        return (
            jnp.stack([board["scores"][colour], board["scores"][1 - colour], board["stake"]]) / 50
        )

    def turn(self, scores, stake, mover):
        won = scores[mover] + stake >= GOAL
        board = {"scores": scores, "stake": stake, "mover": mover}
        return Turn(board, jnp.array([True, stake > 0]), won, won * (1 - 2 * mover))


class Pig(Game):
    action_names = ("roll", "hold")

    def __init__(self):
        super().__init__("pig", BoardEnv("pig", Rules()), max_plies=2000)
