"""Varied openings for a match, so that players without randomness still play different games."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.players.player import random_action


def random_openings(
    origin: Referee, count: int, plies: int | None, rng: np.random.Generator, longest: bool = False
) -> np.ndarray:
    """[count, plies] random moves from `origin` to distinct unfinished positions, or repeats.

    By default they are as short as gives `count` positions, since random moves unbalance a game.
    Those of a very long match, which are made in parts, are the `longest`.
    """
    game = origin.game
    size, unit = (game.cells, "cells") if game.cells > 1 else (game.max_plies, "longest game")
    if plies == 0:
        return np.zeros((count, 0), int)
    if plies is not None and plies > size // 2:
        raise UsageError(f"--opening-plies is at most {size // 2}, half of {game.name}'s {unit}.")
    most = plies or min(8, max(1, size // 4))
    keys = rng.integers(2**32, size=(4 * count + 64, most, 2), dtype=np.uint32)
    moves, positions, spoilt = jax.device_get(_random_lines(game, origin.states, keys))
    openings = moves[:count, :0]
    for length in range(plies or 1, most + 1):
        usable = np.flatnonzero(~spoilt[:, :length].any(axis=1))
        if not len(usable):
            if plies:
                raise UsageError(f"no random opening lasted {plies} plies. Lower --opening-plies.")
            break
        _, firsts = np.unique(positions[usable, length - 1], axis=0, return_index=True)
        openings = moves[np.resize(usable[np.sort(firsts)], count), :length]
        if len(firsts) >= count and not longest:
            break
    return openings


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, None, 0))
def _random_lines(game: Game, origin: State, keys: Array) -> tuple[Array, Array, Array]:
    # A pass or a swap is left to the players.
    placements = jnp.arange(game.num_actions) < game.num_actions - bool(game.extra_action)

    def play(state: State, key: Array) -> tuple[State, tuple[Array, Array, Array]]:
        action = random_action(key, state.legal_action_mask & placements)
        state = game.step(state, action)  # with no placement it is illegal, and ends the line
        return state, (action, game.position_key(state), state.terminated)

    return jax.lax.scan(play, take(origin, 0), keys)[1]
