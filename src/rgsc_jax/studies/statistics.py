"""Comparisons in which a seed, not a game, is the sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

Curve = tuple[Sequence[float], Sequence[float]]
"""One run's x, rising, and y."""


class Estimate(NamedTuple):
    """With a 95% interval, which one seed cannot give."""

    mean: float
    low: float | None = None
    high: float | None = None

    @property
    def verdict(self) -> str:
        if self.low is None or self.high is None:
            return "not resolved: no spread over seeds"
        return "better" if self.low > 0 else "worse" if self.high < 0 else "not resolved"


def mean_over_seeds(values: Sequence[float]) -> Estimate:
    """Student's interval."""
    if len(set(values)) < 2:
        return Estimate(float(np.mean(values)))
    return _estimate(float(np.mean(values)), _variance_of_mean(values), len(values) - 1)


def difference_over_seeds(values: Sequence[float], baseline: Sequence[float]) -> Estimate:
    """Welch's interval. Runs that share a seed soon part ways, so they are not paired."""
    difference, groups = float(np.mean(values) - np.mean(baseline)), (values, baseline)
    if min(map(len, groups)) < 2 or all(len(set(group)) < 2 for group in groups):
        return Estimate(difference)
    variances = [_variance_of_mean(group) for group in groups]
    spread = sum(x**2 / (len(group) - 1) for x, group in zip(variances, groups, strict=True))
    return _estimate(difference, sum(variances), sum(variances) ** 2 / spread)


def aligned(curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """[X] the places that every curve spans, and [seeds, X] the curves' values there."""
    places = np.unique(np.concatenate([x for x, _ in curves]))
    start, end = max(x[0] for x, _ in curves), min(x[-1] for x, _ in curves)
    places = places[(start <= places) & (places <= end)]
    return places, np.array([np.interp(places, x, y) for x, y in curves])


def _variance_of_mean(values: Sequence[float]) -> float:
    return float(np.var(values, ddof=1)) / len(values)


def _estimate(mean: float, variance: float, freedom: float) -> Estimate:
    margin = float(stats.t.ppf(0.975, freedom)) * math.sqrt(variance)
    return Estimate(mean, mean - margin, mean + margin)
