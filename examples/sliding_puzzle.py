"""A problem of your own, for one player: put the tiles in order, in as few moves as you can.

rgsc train --game examples/sliding_puzzle.py:SlidingPuzzle --method rgsc --out runs/puzzle
python examples/solve_puzzle.py runs/puzzle 1 4 2 3 7 5 0 6 8
"""

import jax
import jax.numpy as jnp
import numpy as np

from rgsc_jax import BoardEnv, Game, Turn

SIZE, SCRAMBLE = 3, 20
SOLVED = np.arange(SIZE**2)  # row by row, and 0 is the gap
STEPS = np.array([-1, -SIZE, 1, SIZE])


class Rules:
    def start(self, key):  # with a key, each episode has a start of its own
        def scramble(ply, board):
            choice = jax.random.gumbel(jax.random.fold_in(key, ply), STEPS.shape)
            return self.slide(board, jnp.argmax(jnp.where(self.legal(board), choice, -jnp.inf)))

        board = jax.lax.fori_loop(0, SCRAMBLE, scramble, jnp.array(SOLVED))
        # A start must be unfinished.
        board = jnp.where((board == SOLVED).all(), scramble(SCRAMBLE, board), board)
        return Turn(board, self.legal(board), False, 0)

    def play(self, board, ply, action):
        board = self.slide(board, action)
        return Turn(board, self.legal(board), (board == SOLVED).all(), -1)  # each move costs 1

    def observe(self, board, ply, colour):
        return (board[:, None] == SOLVED).ravel()

    def legal(self, board):
        row, column = jnp.divmod(jnp.argmin(board), SIZE)
        return jnp.stack([column > 0, row > 0, column < SIZE - 1, row < SIZE - 1])

    def slide(self, board, action):
        gap = jnp.argmin(board)
        tile = gap + jnp.asarray(STEPS)[action]
        return board.at[gap].set(board[tile]).at[tile].set(0)


class SlidingPuzzle(Game):
    action_names = ("left", "up", "right", "down")  # of the gap

    def __init__(self):
        super().__init__("puzzle", BoardEnv("puzzle", Rules(), players=1), max_plies=40)

    def describe(self, state):  # for the page and `rgsc analyse`
        rows = np.reshape(state.board, (SIZE, SIZE))
        return "\n".join(" ".join(str(tile or ".") for tile in row) for row in rows)
