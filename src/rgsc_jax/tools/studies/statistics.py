"""Comparisons in which a seed, not a game, is the sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import nctdtr, stdtrit

from rgsc_jax.play.student import student_margin

_MOST_SEEDS = 1000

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

    def within(self, low: float, high: float) -> "Estimate":
        return Estimate(*(x and min(max(x, low), high) for x in self))  # type: ignore[arg-type]

    def text(self, digits: int, sign: str = "+") -> str:
        form = f"z.{digits}f"
        interval = "" if self.low is None else f" ({self.low:{form}} to {self.high:{form}})"
        return f"{self.mean:{sign}z.{digits}f}{interval}".replace("-", "−")


def mean_over_seeds(values: Sequence[float]) -> Estimate:
    """Student's interval."""
    return sum_of_means([(1, values)])


def sum_of_means(terms: Sequence[tuple[float, Sequence[float]]]) -> Estimate:
    """Σ weight · mean(values) over independent groups, with Satterthwaite's degrees of freedom."""
    total = float(sum(weight * np.mean(values) for weight, values in terms))
    if any(len(x) < 2 for _, x in terms) or all(len(set(x)) < 2 for _, x in terms):
        return Estimate(total)
    counts = np.array([len(values) for _, values in terms])
    variances = np.array([weight**2 * np.var(x, ddof=1) for weight, x in terms]) / counts
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    margin = student_margin(variances.sum(), freedom)
    return Estimate(total, total - margin, total + margin)


def seeds_needed(terms: Sequence[tuple[float, Sequence[float]]]) -> int | None:
    """How many would resolve that sum four times in five, if it and its spread are as seen."""
    total = sum(weight * np.mean(values) for weight, values in terms)
    if not total or sum_of_means(terms).low is None:
        return None
    variances = np.array([weight**2 * np.var(values, ddof=1) for weight, values in terms])
    counts = np.arange(2, _MOST_SEEDS + 1)
    freedom = (counts - 1) * variances.sum() ** 2 / (variances**2).sum()
    shift = abs(total) * np.sqrt(counts / variances.sum())
    enough = ~(nctdtr(freedom, shift, stdtrit(freedom, 0.975)) > 0.2)  # NaN is far in the tail
    return int(counts[enough.argmax()]) if enough.any() else None


def describe_need(terms: Sequence[tuple[float, Sequence[float]]]) -> str:
    if sum_of_means(terms).low is None:
        return ""
    return f"{count:,}" if (count := seeds_needed(terms)) else f"over {_MOST_SEEDS:,}"


def aligned(curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """[X] the places that every curve spans, and [seeds, X] the curves' values there."""
    places = np.unique(np.concatenate([x for x, _ in curves]))
    start, end = max(x[0] for x, _ in curves), min(x[-1] for x, _ in curves)
    places = places[(start <= places) & (places <= end)]
    return places, np.array([np.interp(places, x, y) for x, y in curves])
