"""Games that begin from a handicap or a given position, with the first player to move."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.referee import USUAL, Referee, SetUp
from rgsc_jax.games.records.sgf_reader import read_sgf


class Odds(NamedTuple):
    set_up: SetUp = USUAL
    line: tuple[int, ...] = ()

    def referee(self, game: Game, openings: np.ndarray) -> Referee:
        """After these moves, and then [B, plies] more."""
        return Referee.after(game, [[*self.line, *x] for x in openings.tolist()], self.set_up)


def handicap_start(game: Game, stones: int) -> Odds:
    return Odds(SetUp.handicap(game, game.handicap_cells(stones)))


def recorded_start(game: Game, path: Path) -> Odds:
    """The position at the end of the record's main line, with its komi."""
    last = read_sgf(path, game).records[-1]
    if last.ended:
        raise UsageError(f"the game in {path} is over, so no match can start from it.")
    return Odds(last.referee.set_up, tuple(last.line))
