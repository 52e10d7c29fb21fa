"""A set's positions for people: as text and as SGF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgsc_jax.base.outputs import write_output
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.diagram import diagram
from rgsc_jax.games.records.record import COLOUR_NAMES
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.games.records.sgf_writer import Moves, write_sgf
from rgsc_jax.store.position_set import SGF_FILES, Position


def referee_at(game: Game, positions: Sequence[Position]) -> Referee:
    keys = np.array([x.key for x in positions], np.uint32) if game.has_chance else None
    return Referee.after(game, [x.moves for x in positions], keys=keys)


def verdict(game: Game, position: Position, colour: int) -> str:
    x, names = position, game.action_names
    played = f"{COLOUR_NAMES[colour]} plays {names[x.played]} (worth {x.judged[x.played]:+.2f})"
    better = f". Better is {names[x.better]} ({x.best_value:+.2f}): a cost of {x.cost:.2f}"
    return (
        f"{played}{better if x.cost else ', the best move'}. "
        f"The network's value is {x.value:+.2f}.\nFound at ply {len(x.moves)}, {x.source}."
    )


def as_text(game: Game, positions: Sequence[Position]) -> list[str]:
    """A game that has no board of stones shows the moves so far."""
    referee, texts = referee_at(game, positions), []
    for x, stones, colour in zip(positions, referee.stones, referee.colours, strict=True):
        moves = "After: " + " ".join(game.action_names[move] for move in x.moves)
        board = diagram(game, stones) if game.moves_are_points else moves
        texts.append(f"{board}\n{verdict(game, x, colour)}")
    return texts


def write_as_sgf(directory: Path, game: Game, positions: Sequence[Position]) -> None:
    """A collection for each part, in which a game ends at its position. Some games have no SGF."""
    if not game.moves_are_points:
        return
    referee, texts = referee_at(game, positions), dict[str, list[str]]()
    for index, x in enumerate(positions):
        comment = {len(x.moves): verdict(game, x, referee.colours[index])}
        text = write_sgf(game, Moves.of(referee, index), {"GN": f"position {index + 1}"}, comment)
        texts.setdefault(SGF_FILES[x.held_out], []).append(text)
    for name, games in texts.items():
        write_output(directory / name, "".join(games))
