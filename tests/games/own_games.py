"""Small games of a user's own, sound and faulty. In each, both sides take cells from a row."""

import jax.numpy as jnp
import numpy as np

from rgsc_jax import BoardEnv, Game, Turn

MIRROR = np.array([[0, 1, 2, 3], [3, 2, 1, 0]])


class Rules:
    """Who has the first of four cells wins."""

    def start(self):
        return self.turn(jnp.zeros(4, jnp.int8))

    def play(self, board, ply, action):
        return self.turn(board.at[action].set((1 - 2 * (ply % 2)).astype(jnp.int8)))

    def observe(self, board, ply, colour):
        own = board[None] * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0], axis=-1)

    def turn(self, board):
        return Turn(board, board == 0, board.all(), board.all() * board[0])


def game_of(max_plies=4, symmetries=None, **changes):
    """A game whose rules are those above with some functions replaced."""

    def construct(self):
        rules = type("Changed", (Rules,), changes)()
        Game.__init__(self, "row", BoardEnv("row", rules), max_plies, symmetries)

    return type("Row", (Game,), {"__init__": construct})


def turn_with(**fields):
    """A `turn` in which each of these fields is a function of the board."""
    return lambda self, board: Rules.turn(self, board)._replace(
        **{name: function(board) for name, function in fields.items()}
    )
