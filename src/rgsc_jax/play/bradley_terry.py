"""One Bradley-Terry fit: player i scores 1 / (1 + 10^((Elo_j − Elo_i) / 400)) against j."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from rgsc_jax.play.scores import Z_95, Evidence, pair_dispersion

_ELO_PER_LOGIT = 400 / math.log(10)


def fit_ratings(
    count: int, matches: Mapping[tuple[int, int], Evidence], anchor: int
) -> tuple[np.ndarray, np.ndarray]:
    """[count] Elo above the anchor, and the half-widths of the 95% intervals of that difference.

    The matches must connect all the players. The likelihood has Firth's penalty, which keeps
    a clean sweep finite without pulling a long chain of players together, as a prior would.
    """
    if count == 1:
        return np.zeros(1), np.zeros(1)
    design = np.zeros((len(matches), count))
    for row, (first, second) in zip(design, matches, strict=True):
        row[first], row[second] = 1, -1
    design = np.delete(design, anchor, axis=1)
    scores = np.array([x.score for x in matches.values()])
    games = np.array([x.pairs for x in matches.values()]) / pair_dispersion(matches.values())

    logits = np.zeros(count - 1)
    for _ in range(500):
        expected = expit(design @ logits)
        weights = games * expected * (1 - expected)
        covariance = np.linalg.inv(design.T * weights @ design)
        leverage = weights * np.sum(design @ covariance * design, axis=1)
        step = covariance @ design.T @ (games * (scores - expected) + leverage * (0.5 - expected))
        logits += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break

    # Where players beat one another in circles, the model misfits and the intervals widen.
    spare = len(matches) - (count - 1)
    misfit = np.sum((games * (scores - expected)) ** 2 / weights) / spare if spare else 1
    errors = np.sqrt(np.diag(covariance) * max(1, misfit))
    elos, margins = (_ELO_PER_LOGIT * np.insert(x, anchor, 0) for x in (logits, Z_95 * errors))
    return elos, margins
