"""A board as text."""

import numpy as np

from rgsc_jax.games.game import Game


def edge_labels(game: Game) -> tuple[list[str], list[str]]:
    """Those of the columns, and those of the rows from the top."""
    rows, columns = game.board_shape
    if game.drops:
        return list(game.action_names), []
    numbers = [str(number) for number in range(1, rows + 1)]
    return list(game.column_letters[:columns]), numbers[:: -1 if game.rows_count_upwards else 1]


def diagram(game: Game, stones: np.ndarray) -> str:
    """X is Black and O is White."""
    columns, rows = edge_labels(game)
    lines = ["   " + " ".join(columns).upper()]
    for index, row in enumerate(stones):
        slant, label = " " * index * game.notation.hexagonal, rows[index] if rows else ""
        lines.append(f"{slant}{label:>2} " + " ".join(".XO"[np.sign(stone)] for stone in row))
    return "\n".join(lines)
