"""A match's games as SGF files."""

from pathlib import Path

import numpy as np

from rgsc_jax.arena.scores import Played
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.records.results import result_text
from rgsc_jax.records.sgf_writer import line_to_sgf


def check_has_sgf(game: Game) -> None:
    if not game.moves_are_points:
        raise UsageError(f"the moves of {game.name} are not points, as SGF's are. Leave out --sgf.")


def save_sgf(directory: Path, game: Game, played: Played, names: tuple[str, str]) -> None:
    """Writes the next numbered file, so that an earlier match's games stay."""
    numbers = (path.stem.removeprefix("game-") for path in directory.glob("game-*.sgf"))
    number = 1 + max((int(text) for text in numbers if text.isdecimal()), default=0)
    write_atomically(directory / f"game-{number:04}.sgf", to_sgf(game, played, names))


def to_sgf(game: Game, played: Played, names: tuple[str, str]) -> str:
    """`names` are those of the match's first and second player."""
    black, white = names if played.first_is_black else names[::-1]
    result = result_text(game, np.reshape(played.stones, game.board_shape), played.black_reward)
    if played.resigned:
        result = "B+R" if played.black_reward > 0 else "W+R"
    comment = f"{game.name}; the first {played.opening_plies} plies are a random opening"
    return line_to_sgf(game, played.moves, {"PB": black, "PW": white, "RE": result, "GC": comment})
