"""Sets of positions to audit a network on, each position as the moves that lead to it."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import Game
from rgsc_jax.play.match import play_match
from rgsc_jax.play.players.player import Player
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.build import make_method
from rgsc_jax.training.trainer import TrainState

Line = tuple[int, ...]


class Lines(NamedTuple):
    lines: list[Line]
    clusters: list[object]  # positions of one cluster are not independent draws


def played_positions(game: Game, player: Player, count: int, seed: int) -> Lines:
    """A uniform draw from the states of new games that `player` plays against itself."""
    games = list(play_match(game, player, player, 2 * max(8, count // 8), seed, opening_plies=0))
    states = [(index, ply) for index, x in enumerate(games) for ply in range(len(x.moves))]
    drawn = [states[i] for i in np.random.default_rng(seed).permutation(len(states))[:count]]
    return Lines([games[index].moves[:ply] for index, ply in drawn], [index for index, _ in drawn])


def restart_positions(config: Config, state: TrainState, count: int, seed: int) -> Lines | None:
    """Restarts as the run's method would draw them now, or None if it never restarts."""
    always = dataclasses.replace(config.control, restart_probability=1.0)
    method = make_method(dataclasses.replace(config, control=always))
    choose = jax.jit(jax.vmap(lambda *x: method.choose_start(*x)[1], (None, 0)))
    if method.overrides("refine_start"):  # its starts are not stored
        return None
    control, rng = jax.device_get(state.workers.control), np.random.default_rng(seed)
    lines: list[Line] = []
    for worker in range(config.workers):
        keys = rng.integers(2**32, size=(-(-count // config.workers), 2), dtype=np.uint32)
        moves, lengths = jax.device_get(choose(take(control, worker), keys))
        lines += [tuple(row[:length].tolist()) for row, length in zip(moves, lengths, strict=True)]
    return Lines(lines, list(lines)) if any(lines) and config.control.restart_probability else None
