"""Whole games on the device between a network's raw policy and a rival, thousands at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import select
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.env import State
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.players.player import run_batched
from rgsc_jax.search.model import Evaluate


class Terms(NamedTuple):
    """Arguments of the program, so that other terms compile nothing."""

    weights: Weights
    rival_weights: Weights
    temperature: float = 0.0  # at which both draw their moves. At 0 they play their best
    random_share: float = 0.0  # of the rival's moves
    random_plies: int = 0  # with which a game opens
    colour: int = 0  # the network's


class Games(NamedTuple):
    moves: Array  # [B, T] int16
    length: Array  # [B]
    own: Array  # [B, T] bool: the network made this move
    values: Array  # [B, T] its value before those moves
    result: Array  # [B] its result: 1, 0 or −1


@dataclass(frozen=True)
class Duel:
    game: Game
    network: Network

    def __call__(self, terms: Terms, keys: Array) -> Games:
        """[B] `keys` decide each game's chance, as they do for a referee."""
        game, count = self.game, len(keys)
        evaluate, rival = map(self.network.evaluator, (terms.weights, terms.rival_weights))
        nothing = jnp.zeros((count, game.num_actions)), jnp.zeros(count)

        def move(carry: tuple[Array, State, Games]) -> tuple[Array, State, Games]:
            ply, states, games = carry
            going = ~states.terminated
            own = going & (jax.vmap(game.colour)(states) == terms.colour)

            def opinion(network: Evaluate, needed: Array) -> tuple[Array, Array]:
                def ask() -> tuple[Array, Array]:
                    prediction = network(states.observation)
                    return prediction.logits, prediction.value

                return jax.lax.cond(needed, ask, lambda: nothing)

            logits, values = opinion(evaluate, own.any())
            theirs = opinion(rival, (going & ~own).any() & (terms.random_share < 1))[0]
            coins, noise = jax.vmap(lambda key: _draws(key, ply, game.num_actions))(keys)
            at_random = (ply < terms.random_plies) | (~own & (coins < terms.random_share))
            scores = jnp.where(own[:, None], logits, theirs) + terms.temperature * noise
            scores = jnp.where(at_random[:, None], noise, scores)
            legal = jax.vmap(game.without_repeats)(states).legal_action_mask
            actions = jnp.argmax(mask_logits(scores, legal), axis=1)
            after = jax.vmap(select)(going, game.step_batch(states, actions), states)
            games = games._replace(
                moves=games.moves.at[:, ply].set(actions.astype(jnp.int16)),
                length=games.length + going,
                own=games.own.at[:, ply].set(own),
                values=games.values.at[:, ply].set(values),
            )
            return ply + 1, after, games

        def goes_on(carry: tuple[Array, State, Games]) -> Array:
            return ~carry[1].terminated.all() & (carry[0] < game.max_plies)

        blank, zeros = jnp.zeros((count, game.max_plies)), jnp.zeros(count, jnp.int32)
        games = Games(blank.astype(jnp.int16), zeros, blank.astype(bool), blank, zeros)
        first = jnp.int32(0), jax.vmap(game.draw_initial)(keys), games
        _, last, games = jax.lax.while_loop(goes_on, move, first)
        return games._replace(result=jax.vmap(game.black_reward)(last) * (1 - 2 * terms.colour))


def play_pairs(duel: Duel, terms: Terms, keys: np.ndarray) -> Games:
    """[2 · B] games from [B] keys: first with the network as Black, and then as White."""
    halves = [run_batched(duel, terms._replace(colour=x), keys) for x in (BLACK, WHITE)]
    return jax.tree.map(lambda *x: np.concatenate(x), *halves)


def _draws(key: Array, ply: Array, actions: int) -> tuple[Array, Array]:
    coin_key, noise_key = jax.random.split(streams.branch(key, streams.DUEL_PLIES - ply))
    return jax.random.uniform(coin_key), jax.random.gumbel(noise_key, (actions,))
