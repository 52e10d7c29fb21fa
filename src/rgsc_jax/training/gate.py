"""AlphaGo Zero's gate: a new network takes over self-play only by beating the one that has it."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from rgsc_jax.base.pytrees import select, tile
from rgsc_jax.games.game import Game, State
from rgsc_jax.networks.network import Weights
from rgsc_jax.search.search import search
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.mesh import REPLICATED, SHARDED, per_device


@dataclass(frozen=True)
class Gate:
    game: Game
    agent: Agent
    config: Config
    mesh: Mesh

    def judge(
        self, challenger: Weights, champion: Weights, key: Array
    ) -> tuple[Weights, dict[str, Array]]:
        """The champion from now on. Every worker plays as many games with each colour."""
        workers = self.config.workers
        pairs = workers * math.ceil(self.config.gate.games / (2 * workers))
        keys = jax.random.split(jax.random.fold_in(key, 2**31 - 1), (pairs, 2))
        play = per_device(self.mesh, self._play_pairs, REPLICATED, REPLICATED, SHARDED)
        score = (play(challenger, champion, keys).mean() + 1) / 2
        passed = score > self.config.gate.threshold
        return select(passed, challenger, champion), {"gate_score": score, "gate_passed": passed}

    def _play_pairs(self, challenger: Weights, champion: Weights, keys: Array) -> Array:
        """[B, 2] the challenger's results as Black and as White. The search's noise varies them."""

        def play_as(colour: Array) -> Array:
            def move(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
                ply, states, black_rewards = carry
                model = self.agent.model(select(ply % 2 == colour, challenger, champion))
                ply_keys = jax.vmap(jax.random.fold_in, (0, None))(keys[:, colour], ply)
                result = search(model, self.config.search, ply_keys, states)
                states = jax.vmap(self.game.step)(states, result.action)
                return ply + 1, states, black_rewards + jax.vmap(self.game.black_reward)(states)

            first = jnp.int32(0), tile(self.game.init(), len(keys)), jnp.zeros(len(keys))
            last = jax.lax.while_loop(lambda carry: ~carry[1].terminated.all(), move, first)
            return last[2] * (1 - 2 * colour)

        return jax.lax.map(play_as, jnp.arange(2)).T
