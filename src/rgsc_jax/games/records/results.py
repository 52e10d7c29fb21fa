"""A board's result as GTP and SGF write it."""

import re

import numpy as np

from rgsc_jax.games.game import Game


def result_text(
    game: Game, stones: np.ndarray, black_reward: float, komi: float | None = None
) -> str:
    """Such as B+5.5. A game of points is counted as it stands; the others have no margin."""
    points = game.final_lead(stones, komi)
    lead, margin = (black_reward, "") if points is None else (points, f"{abs(points):g}")
    return "0" if lead == 0 else f"{'B' if lead > 0 else 'W'}+{margin}"


def read_result(text: str) -> tuple[int, float | None] | None:
    """Black's reward, and Black's lead if that is given. None if the text names no result."""
    if re.fullmatch(r"0|draw|jigo", text.strip().lower()):
        return 0, 0.0
    pattern = r"([bw])(?:lack|hite)?\s*(?:\+\s*([0-9]{1,4}(?:\.[0-9]+)?)?|$)"
    found = re.match(pattern, text.strip().lower())
    if not found:
        return None
    reward = 1 if found[1] == "b" else -1
    return reward, reward * float(found[2]) if found[2] else None
