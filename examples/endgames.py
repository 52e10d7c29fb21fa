"""A method of your own: replay the end of the last game, from a random ply of its second half.

rgsc train --game hex5 --method examples/endgames.py:Endgames --preset smoke
"""

import jax
import jax.numpy as jnp

from rgsc_jax import Opening, SearchControl


class Endgames(SearchControl):
    """Each function is pure, and handles one worker and one game. The state is any pytree."""

    def init(self):
        return Opening.initial(self.game.max_plies)

    def take_game(self, state, game, memo):
        # `game.played` marks the plies that were searched. Restarted games do not have ply 0.
        length = jnp.where(game.played[0], game.played.sum(), state.length)
        return Opening(jnp.where(game.played[0], game.moves, state.moves), length)

    def choose_start(self, state, key):
        coin_key, ply_key = jax.random.split(key)
        restart = jax.random.bernoulli(coin_key, self.config.restart_probability)
        ply = jax.random.randint(ply_key, (), state.length // 2, state.length)
        # An opening is moves from the initial position, so one of length 0 is an ordinary game.
        return state, Opening(state.moves, jnp.where(restart, ply, 0)), None

    def report(self, state):
        # A metric is a total and a count, which are summed over the workers and then divided.
        return state, {"kept_game_length": (state.length, jnp.ones(()))}
