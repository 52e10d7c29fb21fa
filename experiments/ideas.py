"""Changes to RGSC that `sweeps/small/explore.toml` tries."""

import jax
import jax.numpy as jnp

from rgsc_jax.control import prb
from rgsc_jax.control.candidate import best_candidate, candidate_entry, no_candidate
from rgsc_jax.control.rgsc import Rgsc
from rgsc_jax.pytrees import put, take, tile


class Exclusive(Rgsc):
    """An opening is not drawn while a game from it is running."""

    def init(self):
        return super().init(), jnp.zeros(self.config.capacity, jnp.int32)

    def take_game(self, state, game, memo):
        own, running = state
        return super().take_game(own, game, memo), jnp.where(running == memo.serial, 0, running)

    def choose_start(self, state, key):
        own, running = state
        buffer = own.buffer
        idle = buffer._replace(serials=jnp.where(running == buffer.serials, 0, buffer.serials))
        own, start, memo = super().choose_start(own._replace(buffer=idle), key)
        drawn = buffer.filled & (buffer.serials == memo.serial)
        return (own._replace(buffer=buffer), jnp.where(drawn, memo.serial, running)), start, memo

    def report(self, state):
        own, metrics = super().report(state[0])
        return (own, state[1]), metrics


class Several(Rgsc):
    """Besides its best candidate, a game offers the best of each quarter of the board's filling."""

    def new_memo(self):
        return super().new_memo(), tile(no_candidate(self.game.max_plies), 4)

    def look(self, memo, tree, root):
        own, more = memo
        quarter = jnp.minimum(4 * root.length // self.game.cells, 3)
        best = best_candidate(self.game, take(more, quarter), tree, root, tree.embeddings.ranking)
        return super().look(own, tree, root), put(more, quarter, best)

    def take_game(self, state, game, memo):
        own, more = memo
        state = super().take_game(state, game, own)

        def offer(buffer, candidate):
            offered = jnp.isfinite(candidate.ranking) & (own.serial == 0)
            return prb.insert(buffer, candidate_entry(candidate, game), offered)[0], None

        return state._replace(buffer=jax.lax.scan(offer, state.buffer, more)[0])

    def choose_start(self, state, key):
        state, start, own = Rgsc(self.game, self.config).choose_start(state, key)
        return state, start, (own, self.new_memo()[1])
