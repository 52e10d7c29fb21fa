"""AlphaGo Zero's gate: a new network takes over self-play only by beating the one that has it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from rgsc_jax.base import streams
from rgsc_jax.base.mesh import REPLICATED, SHARDED, per_device
from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import State
from rgsc_jax.networks.network import Weights
from rgsc_jax.search.playouts import WAIT, black_results, play_out
from rgsc_jax.search.search import Search
from rgsc_jax.training.agents import Agent


@dataclass(frozen=True)
class Gate:
    agent: Agent
    search: Search
    pairs: int  # of games, one with each colour. Every worker plays as many
    threshold: float
    mesh: Mesh

    def judge(
        self, challenger: Weights, champion: Weights, key: Array
    ) -> tuple[Weights, dict[str, Array]]:
        """The champion from now on."""
        keys = jax.random.split(streams.branch(key, streams.GATE), (self.pairs, 2))
        play = per_device(self.mesh, self._play_pairs, REPLICATED, REPLICATED, SHARDED)
        score = (play(challenger, champion, keys).mean() + 1) / 2
        passed = score > self.threshold
        return select(passed, challenger, champion), {"gate_score": score, "gate_passed": passed}

    def _play_pairs(self, challenger: Weights, champion: Weights, keys: Array) -> Array:
        """[B, 2] the challenger's results as Black and as White. The search's noise varies them."""
        game = self.agent.game

        def play_as(colour: Array) -> Array:
            def choose(turn: Array, states: State) -> tuple[Array, None]:
                model = self.agent.model(select(turn % 2 == colour, challenger, champion))
                actions = self.search(model, streams.branch(keys[:, colour], turn), states).action
                # After an extra turn a game waits for its colour's network.
                return jnp.where(jax.vmap(game.colour)(states) == turn % 2, actions, WAIT), None

            initial = jax.vmap(game.draw_initial)(keys[:, 0] ^ keys[:, 1])
            played = play_out(game, choose, initial, 2 * game.max_plies)
            return black_results(game, played) * (1 - 2 * colour)

        return jax.lax.map(play_as, jnp.arange(2)).T
