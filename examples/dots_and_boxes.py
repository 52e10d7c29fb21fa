"""A game of your own, with extra turns: Dots and Boxes. Who closes a box scores it and goes again.

rgsc train --game examples/dots_and_boxes.py:DotsAndBoxes --method rgsc --preset smoke
"""

import jax.numpy as jnp
import numpy as np

from rgsc_jax import BoardEnv, Game, Turn

BOXES = 3  # along each side
SIZE = 2 * BOXES + 1
# The grid holds the dots, the lines between them and the boxes. A move is the cell of a line.
ROWS, COLUMNS = np.indices((SIZE, SIZE))
IS_LINE, IS_BOX = (ROWS + COLUMNS) % 2 == 1, (ROWS % 2 == 1) & (COLUMNS % 2 == 1)


class Rules:
    """A board has `cells`, 1 for Black's lines and boxes and −1 for White's, and the `mover`."""

    def start(self):
        return self.turn(jnp.zeros((SIZE, SIZE), jnp.int8), jnp.int32(0))

    def play(self, board, ply, action):
        mark = (1 - 2 * board["mover"]).astype(jnp.int8)
        cells = board["cells"].at[action // SIZE, action % SIZE].set(mark)
        drawn = jnp.pad(cells != 0, 1)
        fenced = drawn[:-2, 1:-1] & drawn[2:, 1:-1] & drawn[1:-1, :-2] & drawn[1:-1, 2:]
        closed = IS_BOX & fenced & (cells == 0)
        return self.turn(jnp.where(closed, mark, cells), board["mover"] ^ ~closed.any())

    def mover(self, board, ply):  # without this function, the colours alternate
        return board["mover"]

    def observe(self, board, ply, colour):
        own = board["cells"] * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0, IS_LINE & (own == 0), IS_BOX], axis=-1)

    def turn(self, cells, mover):
        legal = (IS_LINE & (cells == 0)).ravel()
        reward = jnp.where(legal.any(), 0, jnp.sign((cells * IS_BOX).sum()))
        return Turn({"cells": cells, "mover": mover}, legal, ~legal.any(), reward)


class DotsAndBoxes(Game):
    plane_names = ("own marks", "the opponent's marks", "free lines", "boxes")

    def __init__(self):
        grid = np.arange(SIZE**2).reshape(SIZE, SIZE)
        turns = [np.rot90(side, k).ravel() for side in (grid, grid.T) for k in range(4)]
        env = BoardEnv("dots-and-boxes", Rules())
        super().__init__("dots-and-boxes", env, int(IS_LINE.sum()), np.stack(turns))

    def owners(self, state):
        return state.board["cells"] * IS_BOX

    def heuristic(self, stones):
        return (stones * IS_BOX).sum()
