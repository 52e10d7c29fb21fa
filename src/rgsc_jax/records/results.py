"""A board's result as GTP and SGF write it."""

import numpy as np

from rgsc_jax.games.game import Game


def result_text(
    game: Game, stones: np.ndarray, black_reward: float, komi: float | None = None
) -> str:
    """Such as B+5.5. A game of points is counted as it stands; the others have no margin."""
    points = game.final_lead(stones, komi)
    lead, margin = (black_reward, "") if points is None else (points, f"{abs(points):g}")
    return "0" if lead == 0 else f"{'B' if lead > 0 else 'W'}+{margin}"
