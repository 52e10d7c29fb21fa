"""The games that a report plays, and the tables that follow from them."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rgsc_jax.base.plugins import short_name
from rgsc_jax.games import make_game
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.named_players import mean_return
from rgsc_jax.play.pairings import MatchStore, schedule
from rgsc_jax.play.players.names import Spec
from rgsc_jax.play.ratings import rate, training_seconds
from rgsc_jax.store.run import Run, Snapshot, find_snapshot
from rgsc_jax.tools.studies.arms import Comparison
from rgsc_jax.tools.studies.evaluation import Evaluation
from rgsc_jax.tools.studies.results import Result
from rgsc_jax.tools.studies.seed_results import against, examine
from rgsc_jax.tools.studies.statistics import (
    Curve,
    describe_need,
    difference_over_seeds,
    mean_over_seeds,
)

ANCHOR_ELO = 1000
_RIVALS = 3
"""Each run's last snapshot also meets this many of the baseline's, where the question is."""

Row = dict[str, Any]
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]


class Point(NamedTuple):
    """One snapshot's strength."""

    iteration: int
    states: int
    seconds: float
    value: float  # its Elo, or its mean return
    games: int
    interval: tuple[float, float] | None = None  # of a mean return, over episodes


@dataclass(frozen=True)
class Findings:
    comparison: Comparison
    settings: MatchSettings
    ratings: dict[Run, list[Point]]
    opponent_rows: list[Row]  # one for each run and opponent
    last_only: bool = False  # whether each run has its last snapshot's rating alone

    @property
    def quantity(self) -> str:
        """What strength is measured in, as the CSV files name it."""
        return "return" if self.comparison.solo else "elo"

    def curves(self, arm: str, axis: str) -> list[Curve]:
        """Each seed's strength against "states" or "seconds"."""
        runs = (self.ratings[run] for run in self.comparison.arms[arm])
        return [([getattr(x, axis) for x in run], [x.value for x in run]) for run in runs]

    def rating_rows(self) -> Iterator[Row]:
        for arm, runs in self.comparison.arms.items():
            for run in runs:
                for x in self.ratings[run]:
                    facts = {"iteration": x.iteration, "states": x.states, "seconds": x.seconds}
                    row = _identity(arm, run) | facts | {self.quantity: x.value, "games": x.games}
                    yield row | dict(
                        zip(("return_low", "return_high"), x.interval or (), strict=False)
                    )

    def metric_rows(self) -> Iterator[Row]:
        for arm, runs in self.comparison.arms.items():
            for run in runs:
                yield from (_identity(arm, run) | row for row in run.metrics)

    def at_equal(self, axis: str, *arms: str) -> tuple[float, list[list[float]]]:
        """The most states or seconds that all those arms' seeds reached, and their strengths."""
        groups = [self.curves(arm, axis) for arm in arms]
        budget = min(x[-1] for curves in groups for x, _ in curves)
        return budget, [[float(np.interp(budget, *curve)) for curve in each] for each in groups]

    def difference_rows(self) -> Iterator[Row]:
        """From the baseline, at the most states, and the longest time, that both arms reached."""
        baseline, *others = self.comparison.arms
        for axis in ("states",) if self.last_only else ("states", "seconds"):
            for arm in others:
                budget, ends = self.at_equal(axis, arm, baseline)
                estimate = difference_over_seeds(*ends)
                yield {
                    "game": self.comparison.game,
                    "arm": arm,
                    "baseline": baseline,
                    "equal": axis,
                    "budget": budget,
                    "seeds": len(ends[0]),
                    "baseline_seeds": len(ends[1]),
                    self.quantity: estimate.mean,
                    f"{self.quantity}_low": estimate.low,
                    f"{self.quantity}_high": estimate.high,
                    "verdict": estimate.verdict,
                    "seeds_to_resolve": describe_need(list(zip((1, -1), ends, strict=True))),
                }

    def opponent_summary(self) -> Iterator[Row]:
        groups: dict[tuple[str, str], list[float]] = {}
        for row in self.opponent_rows:
            groups.setdefault((row["opponent"], row["arm"]), []).append(row["score"])
        for (opponent, arm), scores in groups.items():
            yield {"opponent": opponent, "arm": arm, "scores": scores} | mean_over_seeds(
                scores
            )._asdict()


def measure(
    comparison: Comparison,
    settings: MatchSettings,
    opponents: Sequence[Spec],
    progress: Progress,
    last_only: bool = False,
) -> Findings:
    finals = [find_snapshot(run) for run in comparison.runs]
    settings = dataclasses.replace(settings, simulations=settings.simulations_for(finals))
    rated = {
        run: [Snapshot(run, x) for x in (run.snapshots[-1:] if last_only else run.snapshots)]
        for run in comparison.runs
    }
    if comparison.solo:
        points = _returns(comparison, rated, settings, progress)
        return Findings(comparison, settings, points, [], last_only)
    # First, so that an engine that will not start is found out before the long part.
    scores = list(_against(opponents, comparison, settings, progress))
    points = _rate(comparison, rated, settings, progress)
    return Findings(comparison, settings, points, scores, last_only)


def examined(comparison: Comparison, evaluation: Evaluation) -> Iterator[Result]:
    """Whether each run has learnt, and its errors on the sets."""
    for arm, runs in comparison.arms.items():
        for run in runs:
            for found in examine(find_snapshot(run), evaluation):
                yield Result(short_name(comparison.game), run.config.seed, arm, *found, "", "", "")


def _returns(
    comparison: Comparison,
    rated: dict[Run, list[Snapshot]],
    settings: MatchSettings,
    progress: Progress,
) -> dict[Run, list[Point]]:
    limit, runs, points = comparison.time_limit, comparison.runs, collections.defaultdict(list)
    for run in progress(runs, len(runs), f"{comparison.game}: returns"):
        # Episodes of its own for each seed, or their luck would not show in the spread.
        own, metrics = dataclasses.replace(settings, seed=run.config.seed), run.metrics
        for snapshot in rated[run]:
            iteration, seconds = snapshot.iteration, training_seconds(metrics, snapshot.iteration)
            x = mean_return(comparison.game, snapshot, own, own.games, limit)
            interval = x.return_low, x.return_high
            point = Point(iteration, snapshot.states, seconds, x.mean_return, x.episodes, interval)
            points[run].append(point)
    return dict(points)


def _against(
    opponents: Sequence[Spec], comparison: Comparison, settings: MatchSettings, progress: Progress
) -> Iterator[Row]:
    game, arms = make_game(comparison.game), comparison.arms
    matches = [(x, arm, run) for x in opponents for arm in arms for run in arms[arm]]
    for opponent, arm, run in progress(matches, len(matches), f"{game.name}: opponents"):
        # Openings of its own for each seed, or their luck would not show in the spread.
        own = dataclasses.replace(settings, seed=run.config.seed)
        result = against(find_snapshot(run), opponent, own)
        facts = {name: getattr(result, name) for name in ("games", "wins", "draws", "score")}
        yield _identity(arm, run) | {"opponent": str(opponent)} | facts


def _rate(
    comparison: Comparison,
    rated: dict[Run, list[Snapshot]],
    settings: MatchSettings,
    progress: Progress,
) -> dict[Run, list[Point]]:
    # By seed, so that a run's neighbours in the ring, which it plays, are of other arms.
    runs = sorted(comparison.runs, key=lambda run: run.config.seed)
    stored = {run: rated[run] for run in runs}
    pairings = {frozenset(x): x for x in schedule(list(stored.values()), keep_order=True)}
    baseline, *others = comparison.arms.values()
    for arm in others:
        for index, run in enumerate(arm):
            for step in range(_RIVALS):
                pair = stored[run][-1], stored[baseline[(index + step) % len(baseline)]][-1]
                pairings.setdefault(frozenset(pair), pair)

    game, snapshots = make_game(comparison.game), [x for each in stored.values() for x in each]
    store = MatchStore(game, settings, settings.simulations_for(snapshots))
    playing = progress(pairings.values(), len(pairings), f"{game.name}: ratings")
    ratings = rate(snapshots, {x: store.pairs(*x) for x in playing}, snapshots[0], 0)
    by_run = {run: [x for x in ratings if x.run == str(run.path)] for run in runs}
    curves = [([x.states for x in by_run[run]], [x.elo for x in by_run[run]]) for run in baseline]
    shift = ANCHOR_ELO - float(np.mean([np.interp(x[-1] / 2, x, y) for x, y in curves]))
    return {
        run: [Point(x.iteration, x.states, x.seconds, x.elo + shift, x.games) for x in own]
        for run, own in by_run.items()
    }


def _identity(arm: str, run: Run) -> Row:
    return {"game": run.config.game, "arm": arm, "seed": run.config.seed, "run": str(run.path)}
