"""The cheapest control for a restart method: some games open with a few random moves.

rgsc train --game hex5 --method examples/random_openings.py:RandomOpenings --preset smoke
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from rgsc_jax import SearchControl


class RandomOpenings(SearchControl):
    """It keeps no state. A game's memo is the key from which its opening is drawn."""

    any_size = True

    @dataclass
    class Settings:
        most_plies: int = 4  # an opening has from 1 to this many, each count as likely

    def new_memo(self):
        return jax.random.PRNGKey(0)

    def choose_start(self, state, key):
        return state, self.game.initial_start(), key

    def refine_start(self, memo, start, position, evaluate):
        coin_key, count_key, move_key = jax.random.split(memo, 3)

        def move(ply, here):
            start, position = here
            logits = jnp.where(position.legal_action_mask, 0.0, -jnp.inf)
            action = jax.random.categorical(jax.random.fold_in(move_key, ply), logits)
            after = self.game.step(position, action)
            moved = self.game.start_after(start, action, after), after
            # A start must leave the game unfinished.
            return jax.tree.map(lambda old, new: jnp.where(after.terminated, old, new), here, moved)

        opens = jax.random.bernoulli(coin_key, self.config.restart_probability)
        plies = jax.random.randint(count_key, (), 1, self.own.most_plies + 1)
        return jax.lax.fori_loop(0, opens * plies, move, (start, position))
