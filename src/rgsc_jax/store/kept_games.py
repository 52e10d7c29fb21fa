"""Self-play games as SGF files, `games/ITERATION-NUMBER.sgf`."""

from pathlib import Path

import jax
import numpy as np

from rgsc_jax.base.files import make_directory, write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.games.records.results import result_text
from rgsc_jax.games.records.sgf_writer import Moves, write_sgf
from rgsc_jax.training.log import Kept


def write_games(directory: Path, iteration: int, game: Game, kept: Kept, count: int) -> None:
    """Of [M, n] games, up to `count`, from each worker in turn."""
    (moves, lengths), first_plies = jax.tree.map(lambda x: np.concatenate(x.swapaxes(0, 1)), kept)
    chosen = np.flatnonzero(first_plies >= 0)[:count]
    lines = [moves[index, : lengths[index]].tolist() for index in chosen]
    referee = Referee.after(game, (lines + [[]] * count)[:count])  # always one size, one program
    make_directory(directory, "--out")
    for index, first_ply in enumerate(first_plies[chosen].tolist()):
        text = _to_sgf(referee, index, first_ply, iteration)
        write_atomically(directory / f"{iteration:04}-{index + 1:03}.sgf", text)
    for path in directory.glob(f"{iteration:04}-*.sgf"):  # from before a kill
        if (number := path.stem.partition("-")[2]).isdecimal() and int(number) > len(chosen):
            path.unlink()


def _to_sgf(referee: Referee, index: int, first_ply: int, iteration: int) -> str:
    game, moves, reward = referee.game, Moves.of(referee, index), referee.black_rewards[index]
    result = result_text(game, referee.stones[index], reward)
    if referee.broke_superko[index]:  # which no reader would take
        moves, result = Moves(moves.line[:-1], moves.movers[:-1]), "B+F" if reward > 0 else "W+F"
    start = f"a restart at ply {first_ply}" if first_ply else "no restart"
    comments = {first_ply: "The restart began here."} if first_ply else {}
    about = f"{game.name}; self-play in iteration {iteration}; {start}"
    properties = {"RE": result if referee.ended[index] else "Void", "GC": about}
    return write_sgf(game, moves, properties, comments)
