"""Sets of positions to audit a network on, each position as the moves that lead to it."""

import dataclasses
import re
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from rgsc_jax.arena.match import play_match
from rgsc_jax.arena.player import Player
from rgsc_jax.control import SearchControl, make_method
from rgsc_jax.errors import UsageError
from rgsc_jax.files import read_text
from rgsc_jax.games.game import Game
from rgsc_jax.pytrees import take
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.trainer import TrainState

MAX_POSITIONS = 100_000

Line = tuple[int, ...]


class Positions(NamedTuple):
    lines: list[Line]
    clusters: list[object]  # positions of one cluster are not independent draws


class PonsLine(NamedTuple):
    number: int
    moves: Line
    score: int | None


def read_pons(path: Path) -> list[PonsLine]:
    """A Connect Four position on each line: its columns from 1, then optionally its score."""
    positions = []
    for number, text in enumerate(read_text(path, max_megabytes=8).split("\n"), start=1):
        text = text.split("#")[0].replace("−", "-")
        words = re.sub(r"""[\s,;"']+""", " ", text).strip()
        if not words:
            continue
        found = re.fullmatch(r"([1-7]{1,42})(?: ([-+]?[0-9]{1,2}))?", words)
        if not found:
            raise UsageError(
                f"{path}, line {number}: {text.strip()[:50]!r} is not a position. Write the "
                "columns played, 1 to 7, then optionally the score, as in `4453 -2`."
            )
        moves = tuple(int(column) - 1 for column in found[1])
        positions.append(PonsLine(number, moves, int(found[2]) if found[2] else None))
        if len(positions) > MAX_POSITIONS:
            raise UsageError(f"{path} is over the limit of {MAX_POSITIONS:,} positions. Split it.")
    if not positions:
        raise UsageError(f"{path} holds no position. Give a file with one on each line.")
    return positions


def played_positions(game: Game, player: Player, count: int, seed: int) -> Positions:
    """A uniform draw from the states of new games that `player` plays against itself."""
    games = list(play_match(game, player, player, 2 * max(8, count // 8), seed, opening_plies=0))
    states = [
        (index, ply) for index, played in enumerate(games) for ply in range(len(played.moves))
    ]
    drawn = [states[i] for i in np.random.default_rng(seed).permutation(len(states))[:count]]
    return Positions(
        [games[index].moves[:ply] for index, ply in drawn], [index for index, _ in drawn]
    )


def restart_positions(config: Config, state: TrainState, count: int, seed: int) -> Positions | None:
    """Restarts as the run's method would draw them now, or None if it never restarts."""
    always = dataclasses.replace(config.control, restart_probability=1.0)
    method = make_method(dataclasses.replace(config, control=always))
    choose = jax.jit(jax.vmap(lambda *x: method.choose_start(*x)[1], (None, 0)))
    if type(method).refine_start is not SearchControl.refine_start:  # its starts are not stored
        return None
    control, rng = jax.device_get(state.workers.control), np.random.default_rng(seed)
    lines: list[Line] = []
    for worker in range(config.workers):
        keys = rng.integers(2**32, size=(-(-count // config.workers), 2), dtype=np.uint32)
        moves, lengths = jax.device_get(choose(take(control, worker), keys))
        lines += [tuple(row[:length].tolist()) for row, length in zip(moves, lengths, strict=True)]
    return (
        Positions(lines, list(lines)) if any(lines) and config.control.restart_probability else None
    )
