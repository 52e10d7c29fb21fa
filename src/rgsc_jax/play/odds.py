"""Where a match's games begin, if not at the initial position."""

import itertools
from pathlib import Path
from typing import NamedTuple

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.collection import sgf_files
from rgsc_jax.games.records.referee import USUAL, SetUp
from rgsc_jax.games.records.sgf_reader import read_games


class Origin(NamedTuple):
    set_up: SetUp = USUAL
    line: tuple[int, ...] = ()


class Origins(NamedTuple):
    """They are taken in turn."""

    places: tuple[Origin, ...] = (Origin(),)
    at_odds: bool = False  # if so the first player moves first, and colours are not exchanged


def handicap_start(game: Game, stones: int) -> Origins:
    return Origins((Origin(SetUp.handicap(game, game.handicap_cells(stones))),), at_odds=True)


def recorded_starts(game: Game, path: Path, games: int) -> Origins:
    """The ends of the records in a file or folder, with their komi. One record alone is odds."""
    records = ((x, sgf.records[-1]) for x in sgf_files(path) for sgf in read_games(x, game))
    places = []
    for file, last in itertools.islice(records, max(2, games // 2)):
        if last.ended:
            raise UsageError(f"a game in {file} is over, so no match can start from it.")
        places.append(Origin(last.referee.set_up, tuple(last.line)))
    if not places:
        raise UsageError(f"{path} holds no .sgf file.")
    at_odds = len(places) == 1 and not path.is_dir()
    if games % 2 and not at_odds:
        raise UsageError(f"each opening is played from both sides. Use --games {games + 1}.")
    return Origins(tuple(places), at_odds)
