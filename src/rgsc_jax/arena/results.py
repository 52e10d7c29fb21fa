"""A board's result as GTP and SGF write it."""

import numpy as np
from scipy import ndimage

from rgsc_jax.games.game import Game
from rgsc_jax.games.go import KOMI, Go
from rgsc_jax.games.othello import Othello


def area_difference(stones: np.ndarray) -> int:
    """Black's area less White's: stones, and empty regions that touch only one colour."""
    regions, count = ndimage.label(stones == 0)
    total = stones.sum()
    for label in range(1, count + 1):
        neighbours = stones[ndimage.binary_dilation(regions == label)]
        total += (regions == label).sum() * (neighbours.max() + neighbours.min())
    return int(total)


def result_text(game: Game, stones: np.ndarray, black_reward: float, komi: float = KOMI) -> str:
    """Such as B+5.5. Go and Othello are counted as they stand; other games have no margin."""
    if isinstance(game, Go | Othello):
        lead = area_difference(stones) - komi if isinstance(game, Go) else stones.sum()
        margin = f"{abs(lead):g}"
    else:
        lead, margin = black_reward, ""
    return "0" if lead == 0 else f"{'B' if lead > 0 else 'W'}+{margin}"
