"""The estimates and tables that follow from the rows of `results.csv`. A seed is one sample."""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import nctdtr, stdtrit

from rgsc_jax.base import unknown
from rgsc_jax.play.scores import digits_for, elo, student_margin
from rgsc_jax.tools.studies.results import Result, Table

_MOST_SEEDS = 1000

Curve = tuple[Sequence[float], Sequence[float]]  # one run's x, rising, and y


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


Gaps = dict[str, dict[str, Estimate]]  # by pair of arms, and by game or "mean"

LATE = {
    "game_length": "Plies a game",
    "opening_length_p50": "Median opening",
    "prb_distinct_per_restart": "Distinct openings per restart",
    "regret": "Regret of all states",
    "regret_by_chance": "Of a uniform pick",
    "regret_by_ranking": "By ranking score",
    "regret_by_value": "By predicted regret",
    "prb_entry_priority": "Priority at entry",
    "prb_removal_priority": "At removal",
}
"""The metrics whose mean over a run's second half is a measure, and their headings."""
_MEASURES = {
    "return": ("Mean return", 1),
    "opponent_score": ("Score against {}, in percent", 100),
    "exact_error": ("Squared error of the network's value, against exact answers", 1),
    "exact_right": ("Solved positions whose winner the network's value names", 1),
    "set_cost": ("Value that the network's move gives away, on the held-out positions of {}", 1),
    "set_blunders": ("Blunders on the held-out positions of {}, in percent", 100),
    "set_value_error": ("Error of the network's value, on the held-out positions of {}", 1),
}
"""The caption and the scale of each measure that one run has by itself."""
_INTERVALS = "In brackets are 95% intervals over seeds, which are not corrected for their number."


class Pool:
    def __init__(self, rows: Sequence[Result], baseline: str | None = None) -> None:
        """By default the baseline is the arm that the most others have played against."""
        self._rows, self._scores = rows, [x for x in rows if x.measure == "score"]
        opposed = collections.Counter(x.against for x in self._scores)
        arms = list(dict.fromkeys([*(x.arm for x in rows), *opposed]))
        if baseline and baseline.lower() not in map(str.lower, arms):
            raise unknown("baseline", baseline, arms)
        self.arms = sorted(arms, key=lambda x: (x.lower() != (baseline or "").lower(), -opposed[x]))
        self.games = list(dict.fromkeys(x.game for x in rows))
        self._by_arm = collections.defaultdict(list)
        for row in rows:
            self._by_arm[row.game, row.arm, row.measure].append(row)

    def elos(self) -> dict[tuple[str, str], dict[str, dict[int, float]]]:
        """By pair of arms, by game or "mean", and by seed. A mean needs all of a seed's games."""
        played: dict[tuple[str, str], dict[str, dict[int, float]]] = collections.defaultdict(dict)
        for row in self._scores:
            other, arm = sorted((row.arm, row.against), key=self.arms.index)
            gap = elo(row.value, max(row.samples, 2)) * (1 if arm == row.arm else -1)
            played[arm, other].setdefault(row.game, {})[row.seed] = gap
        for games in (x for x in played.values() if len(x) > 1):
            if seeds := sorted(set.intersection(*map(set, games.values()))):
                games["mean"] = {x: float(np.mean([y[x] for y in games.values()])) for x in seeds}
        return dict(sorted(played.items(), key=lambda x: [*map(self.arms.index, x[0][::-1])]))

    def gaps(self) -> Gaps:
        return {
            " less ".join(pair): {game: mean_over_seeds([*x.values()]) for game, x in games.items()}
            for pair, games in self.elos().items()
        }

    def curves(self, game: str, arm: str, axis: str, measure: str) -> list[Curve]:
        """Each seed's measure, such as "elo", against "states" or "seconds"."""
        x, y = self._by_seed(game, arm, axis), self._by_seed(game, arm, measure)
        return [(x[seed], y[seed]) for seed in y if len(x.get(seed, ())) == len(y[seed])]

    def tables(self) -> Iterator[Table]:
        if self._scores:
            yield self._elo_table()
        heading = "Game", "Arm", "Seeds", "States", "Seconds", "Elo over the baseline"
        ranked = [x for game in self.games for x in self._ranking(game)]
        caption = f"Each arm, the best first. The baseline is {self.arms[0]}."
        yield Table(caption, [x[: None if self._scores else -1] for x in (heading, *ranked)])
        heading = "Game", "Arm", "Seeds", "Mean", "Less the first arm", "Seeds to resolve"
        for measure, against in dict.fromkeys(x[3:5] for x in self._rows if x.measure in _MEASURES):
            rows = [x for game in self.games for x in self._compared(game, measure, against)]
            yield Table(f"{_MEASURES[measure][0].format(against)}. {_INTERVALS}", [heading, *rows])
        if late := [name for name in LATE if any(x[2] == f"late_{name}" for x in self._by_arm)]:
            kinds = dict.fromkeys((*x[:3:2], x.against) for x in self._rows if "late_" in x.measure)
            cells = ([*x, *(self._mean(*x[:2], f"late_{y}", ".2f") for y in late)] for x in kinds)
            caption = "Means over each run's second half. Compare only regrets of one definition."
            yield Table(caption, [("Game", "Arm", "Regret", *map(LATE.__getitem__, late)), *cells])

    def notes(self) -> Iterator[str]:
        for (game, arm, measure), rows in self._by_arm.items():
            if measure == "learnt" and (seeds := [str(x.seed) for x in rows if not x.value]):
                text = f"{arm} in {game} did not learn with seed {', '.join(seeds)}."
                yield f"{text} Such runs are still counted."
        for game in self.games:
            counts = {x for arm in self.arms for x in self._values(game, arm, "states")}
            if len(counts) > 1:
                yield f"{game}'s runs played from {min(counts):,.0f} to {max(counts):,.0f} states."

    def _by_seed(self, game: str, arm: str, name: str) -> dict[int, list[float]]:
        found: dict[int, list[float]] = {}
        rows = self._by_arm.get((game, arm, f"curve_{name}"), [])
        for row in sorted(rows, key=lambda x: x.iteration or 0):
            found.setdefault(row.seed, []).append(row.value)
        return found

    def _values(self, game: str, arm: str, measure: str, against: str | None = None) -> list[float]:
        rows = self._by_arm.get((game, arm, measure), [])
        return [x.value for x in rows if against in (None, x.against)]

    def _mean(self, game: str, arm: str, measure: str, form: str) -> str:
        return format(np.mean(x), form) if (x := self._values(game, arm, measure)) else ""

    def _ranking(self, game: str) -> list[tuple[str, ...]]:
        """An arm that stopped well short of the baseline's states comes after the others."""
        elos, baseline, ranked = self.elos(), self.arms[0], []
        enough = 0.9 * min(self._values(game, baseline, "states"), default=0)
        for arm in self.arms:
            seeds = {x.seed for x in self._rows if x.game == game and arm in (x.arm, x.against)}
            gaps = [*elos.get((arm, baseline), {}).get(game, {}).values()]
            short = max(self._values(game, arm, "states"), default=enough) < enough
            worth = float(np.mean(gaps or self._values(game, arm, "return") or 0))
            costs = (self._mean(game, arm, cost, ",.0f") for cost in ("states", "seconds"))
            gap = mean_over_seeds(gaps).text(0) if gaps else "0" * (arm == baseline)
            ranked += [(short, -worth, (game, arm, str(len(seeds)), *costs, gap))] if seeds else []
        return [cells for *_, cells in sorted(ranked)]

    def _compared(self, game: str, measure: str, against: str) -> Iterator[list[str]]:
        scale, first = _MEASURES[measure][1], list[float]()
        for arm in self.arms:
            if values := [scale * x for x in self._values(game, arm, measure, against)]:
                first = first or values
                digits = 1 if scale > 1 else digits_for(max(map(abs, first)))
                terms, mean = [(1.0, values), (-1.0, first)], mean_over_seeds(values)
                most = np.inf if measure.startswith("exact") else max(scale, 2)
                mean = mean if measure == "return" else mean.within(0, most)
                gap = [sum_of_means(terms).text(digits), describe_need(terms)]
                gap = ["", ""] if values is first else gap
                yield [game, arm, str(len(values)), mean.text(digits, sign=""), *gap]

    def _elo_table(self) -> Table:
        elos = self.elos()
        columns = sorted({game: 0 for x in elos.values() for game in x}, key="mean".__eq__)
        rows = [["Elo", *columns, "Seeds", "Verdict", "Seeds to resolve"]]
        for pair, games in elos.items():
            values = {game: list(x.values()) for game, x in games.items()}
            cells = [mean_over_seeds(values[x]).text(0) if x in values else "" for x in columns]
            *_, last = values.values()
            ending = ["", "", ""]
            if "mean" in values or len(values) == 1:
                ending = [str(len(last)), mean_over_seeds(last).verdict, describe_need([(1, last)])]
            rows.append([" less ".join(pair), *cells, *ending])
        return Table(f"Elo from the games between each seed's runs. {_INTERVALS}", rows)
