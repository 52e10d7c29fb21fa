"""Positions and networks that load the search as a trained agent's do."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.players.player import random_action

LOGIT_SPREAD = 3.0
"""The logits' standard deviation. Among 50 moves the favourite then has about half the prior."""


@functools.partial(jax.jit, static_argnums=(0, 1))
def midgame(game: Game, count: int) -> tuple[Opening, State]:
    """[B] random games, stopped evenly between a quarter and three quarters of the board."""
    stops = np.linspace(game.cells / 4, game.cells * 3 / 4, count).astype(np.int32)

    def play(stop: Array, key: Array) -> tuple[Opening, State]:
        def move(ply: Array, carry: tuple[Opening, State]) -> tuple[Opening, State]:
            line, state = carry
            action = random_action(jax.random.fold_in(key, ply), state.legal_action_mask)
            after = game.step(state, action)
            goes_on = (line.length < stop) & ~after.terminated
            return select(goes_on, (line.then(action), after), carry)

        start = Opening.initial(game.max_plies), game.init()
        return jax.lax.fori_loop(0, game.cells, move, start)

    return jax.vmap(play)(jnp.asarray(stops), jax.random.split(jax.random.PRNGKey(0), count))


@functools.partial(jax.jit, static_argnums=0)
def peaked_weights(network: Network, observations: Array) -> Weights:
    """Random weights, with the policy head scaled until its priors are peaked."""
    weights = network.init(jax.random.PRNGKey(0))
    scale = LOGIT_SPREAD / network.predict(weights, observations).logits.std(axis=1).mean()
    policy = jax.tree.map(lambda x: x * scale, weights.params["policy"])
    return weights._replace(params=weights.params | {"policy": policy})
