"""A game of your own: Domineering. Black lays dominoes upright, White flat; who cannot, loses.

rgsc train --game examples/domineering.py:Domineering --method rgsc --preset smoke
"""

import jax.numpy as jnp

from rgsc_jax import BoardEnv, Game, Turn

SIZE = 4


class Rules:
    """The board is 1 for Black and −1 for White. An action is a domino's top or left cell."""

    def start(self):
        return self.turn(jnp.zeros((SIZE, SIZE), jnp.int8), ply=0)

    def play(self, board, ply, action):
        black = ply % 2 == 0
        cells = jnp.stack([action, action + jnp.where(black, SIZE, 1)])
        board = board.ravel().at[cells].set(jnp.where(black, 1, -1).astype(jnp.int8))
        return self.turn(board.reshape(SIZE, SIZE), ply + 1)

    def observe(self, board, ply, colour):
        """[H, W, C] planes: the mover's stones and the opponent's come first."""
        own = board * (1 - 2 * colour)
        return jnp.stack([own > 0, own < 0, jnp.full(own.shape, colour == 0)], axis=-1)

    def turn(self, board, ply):
        black, free = ply % 2 == 0, jnp.pad(board == 0, (0, 1))
        legal = free[:-1, :-1] & jnp.where(black, free[1:, :-1], free[:-1, 1:])
        ended = ~legal.any()
        return Turn(board, legal.ravel(), ended, black_reward=ended * jnp.where(black, -1, 1))


class Domineering(Game):
    def __init__(self):
        super().__init__("domineering", BoardEnv("domineering", Rules()), max_plies=SIZE**2 // 2)
