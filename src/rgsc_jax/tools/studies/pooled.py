"""The tables that follow from the rows of `results.csv`. A seed is one sample."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from rgsc_jax.base.errors import unknown
from rgsc_jax.play.scores import elo
from rgsc_jax.tools.studies.evaluation import pairs_of
from rgsc_jax.tools.studies.results import Result
from rgsc_jax.tools.studies.statistics import Estimate, describe_need, mean_over_seeds, sum_of_means
from rgsc_jax.tools.studies.tables import Table

Gaps = dict[str, dict[str, Estimate]]
"""By pair of arms, and by game or "mean"."""

_MEASURES = {
    "return": ("Mean return", 1, 1),
    "opponent_score": ("Score against {}, in percent", 100, 1),
    "set_cost": ("Value that the network's move gives away, on the held-out positions of {}", 1, 3),
    "set_blunders": ("Blunders on the held-out positions of {}, in percent", 100, 1),
    "set_value_error": ("Error of the network's value, on the held-out positions of {}", 1, 3),
}
"""The caption, the scale and the digits of each measure that one run has by itself."""
_INTERVALS = "In brackets are 95% intervals over seeds, which are not corrected for their number."


class Pool:
    def __init__(self, rows: Sequence[Result], baseline: str | None = None) -> None:
        self._rows, arms = rows, list(dict.fromkeys(row.arm for row in rows))
        if baseline and baseline.lower() not in map(str.lower, arms):
            raise unknown("baseline", baseline, arms)
        self._arms = sorted(arms, key=lambda arm: arm.lower() != (baseline or "").lower())

    def elos(self) -> dict[str, dict[str, dict[int, float]]]:
        """By pair of arms, by game or "mean", and by seed. A mean needs all of a seed's games."""
        played: dict[tuple[str, str], dict[str, dict[int, float]]] = collections.defaultdict(dict)
        for row in (x for x in self._rows if x.measure == "score"):
            margin = 0.5 / max(row.samples, 2)
            gap = elo(min(max(row.value, margin), 1 - margin))
            played[row.arm, row.against].setdefault(row.game, {})[row.seed] = gap
            played[row.against, row.arm].setdefault(row.game, {})[row.seed] = -gap
        found = {}
        for other, arm in pairs_of(self._arms):
            if games := played.get((arm, other)):
                seeds = sorted(set.intersection(*map(set, games.values())))
                means = {x: float(np.mean([own[x] for own in games.values()])) for x in seeds}
                whole = {"mean": means} if len(games) > 1 and means else {}
                found[f"{arm} less {other}"] = games | whole
        return found

    def gaps(self) -> Gaps:
        return {
            pair: {game: mean_over_seeds(list(x.values())) for game, x in games.items()}
            for pair, games in self.elos().items()
        }

    def tables(self) -> Iterator[Table]:
        if elos := self.elos():
            yield _elo_table(elos)
        groups: dict[tuple[str, str], dict[str, dict[str, list[float]]]] = {}
        for row in (x for x in self._rows if x.measure in _MEASURES):
            arms = groups.setdefault((row.measure, row.against), {}).setdefault(row.game, {})
            arms.setdefault(row.arm, []).append(row.value * _MEASURES[row.measure][1])
        for (measure, against), games in groups.items():
            caption, _, digits = _MEASURES[measure]
            rows = [x for game in games for x in self._by_arm(game, games[game], digits)]
            heading = "Game", "Arm", "Seeds", "Mean", "Less the first arm", "Seeds to resolve"
            yield Table(f"{caption.format(against)}. {_INTERVALS}", [heading, *rows])

    def notes(self) -> Iterator[str]:
        failed: dict[str, list[str]] = collections.defaultdict(list)
        for row in (x for x in self._rows if x.measure == "learnt" and not x.value):
            failed[f"{row.arm} in {row.game}"].append(str(row.seed))
        for name, seeds in failed.items():
            yield f"{name} did not learn with seed {', '.join(seeds)}. Such runs are still counted."
        states: dict[str, set[float]] = collections.defaultdict(set)
        for row in (x for x in self._rows if x.measure == "states"):
            states[row.game].add(row.value)
        for game, counts in ((game, x) for game, x in states.items() if len(x) > 1):
            yield f"The runs of {game} played from {min(counts):,.0f} to {max(counts):,.0f} states."

    def _by_arm(
        self, game: str, values: dict[str, list[float]], digits: int
    ) -> Iterator[list[str]]:
        arms = [arm for arm in self._arms if arm in values]
        for arm in arms:
            terms = [(1.0, values[arm]), (-1.0, values[arms[0]])]
            gap = (
                ["", ""]
                if arm == arms[0]
                else [sum_of_means(terms).text(digits), describe_need(terms)]
            )
            mean = mean_over_seeds(values[arm]).text(digits, sign="")
            yield [game, arm, str(len(values[arm])), mean, *gap]


def _elo_table(elos: dict[str, dict[str, dict[int, float]]]) -> Table:
    columns = sorted({game: 0 for x in elos.values() for game in x}, key="mean".__eq__)
    rows = [["Elo", *columns, "Seeds", "Verdict", "Seeds to resolve"]]
    for pair, games in elos.items():
        values = {game: list(x.values()) for game, x in games.items()}
        cells = [mean_over_seeds(values[x]).text(0) if x in values else "" for x in columns]
        *_, last = values.values()
        ending = ["", "", ""]
        if "mean" in values or len(values) == 1:
            ending = [str(len(last)), mean_over_seeds(last).verdict, describe_need([(1, last)])]
        rows.append([pair, *cells, *ending])
    caption = "Elo between the last snapshots of each seed, from their games against each other."
    return Table(f"{caption} {_INTERVALS}", rows)
