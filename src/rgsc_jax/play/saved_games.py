"""A match's games as SGF files."""

from pathlib import Path

import numpy as np

from rgsc_jax.base.files import write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.results import result_text
from rgsc_jax.games.records.sgf_writer import Moves, write_sgf
from rgsc_jax.play.scores import Played


def save_sgf(directory: Path, game: Game, played: Played, names: tuple[str, str]) -> None:
    """Writes the next numbered file, so that an earlier match's games stay."""
    numbers = (path.stem.removeprefix("game-") for path in directory.glob("game-*.sgf"))
    number = 1 + max((int(text) for text in numbers if text.isdecimal()), default=0)
    write_atomically(directory / f"game-{number:04}.sgf", to_sgf(game, played, names))


def result_of(game: Game, played: Played) -> str:
    if played.resigned:
        return "B+R" if played.black_reward > 0 else "W+R"
    stones = np.reshape(played.stones, game.board_shape)
    return result_text(game, stones, played.black_reward, played.set_up.komi)


def to_sgf(game: Game, played: Played, names: tuple[str, str]) -> str:
    """`names` are those of the match's first and second player."""
    black, white = names if played.first_is_black else names[::-1]
    comment = f"{game.name}; {played.opening_plies} plies of the opening are random"
    comment += f"; {played.dispute}" if played.dispute else ""
    properties = {"PB": black, "PW": white, "GC": comment}
    properties["RE"] = "?" if played.dispute else result_of(game, played)
    return write_sgf(game, Moves(played.moves, played.movers, played.set_up), properties)
