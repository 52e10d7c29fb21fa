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
            def move(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
                turn, states, black_rewards = carry
                model = self.agent.model(select(turn % 2 == colour, challenger, champion))
                turn_keys = jax.vmap(jax.random.fold_in, (0, None))(keys[:, colour], turn)
                result = self.search(model, turn_keys, states)
                after = jax.vmap(game.step)(states, result.action)
                # After an extra turn a game waits for its colour's network.
                due = jax.vmap(game.colour)(states) == turn % 2
                black_rewards += due * jax.vmap(game.black_reward)(after)
                return turn + 1, jax.vmap(select)(due, after, states), black_rewards

            def going(carry: tuple[Array, State, Array]) -> Array:
                all_ended = (carry[1].terminated | carry[1].truncated).all()
                return ~all_ended & (carry[0] < 2 * game.max_plies)

            initial = jax.vmap(game.draw_initial)(keys[:, 0] ^ keys[:, 1])
            first = jnp.int32(0), initial, jnp.zeros(len(keys))
            return jax.lax.while_loop(going, move, first)[2] * (1 - 2 * colour)

        return jax.lax.map(play_as, jnp.arange(2)).T
