from types import SimpleNamespace

import numpy as np
import pytest
from rgsc_jax.tools.studies.findings import Findings, Point
from rgsc_jax.tools.studies.summary import gap_table, gaps, regret_table
from scipy import stats

from rgsc_jax import Config, configure
from rgsc_jax.tools.studies.arms import Comparison
from rgsc_jax.tools.studies.figures import draw
from rgsc_jax.tools.studies.statistics import (
    Estimate,
    aligned,
    difference_over_seeds,
    mean_over_seeds,
    sum_of_means,
)
from tests.helpers import ROOT


def test_intervals_are_scipys():
    ours, baseline = [60.0, 95, 80], [0.0, 30, -20, 5, 12]
    expected = stats.ttest_ind(ours, baseline, equal_var=False).confidence_interval()
    assert difference_over_seeds(ours, baseline)[1:] == pytest.approx(tuple(expected))
    expected = stats.ttest_1samp(ours, 0).confidence_interval()
    assert mean_over_seeds(ours)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("ours", "baseline", "verdict"),
    [
        ([100, 110, 105], [0, 10, 5], "better"),
        ([0, 10, 5], [100, 110, 105], "worse"),
        ([100, 0], [10, -10], "not resolved"),
        ([900], [0, 1], "not resolved: no spread over seeds"),
        ([9, 9], [0, 0], "not resolved: no spread over seeds"),
    ],
)
def test_verdicts(ours, baseline, verdict):
    assert difference_over_seeds(ours, baseline).verdict == verdict


def test_curves_are_compared_only_where_all_have_been():
    places, values = aligned([([0, 2, 4], [0, 20, 40]), ([1, 3], [5, 7])])
    np.testing.assert_array_equal(places, [1, 2, 3])
    np.testing.assert_array_equal(values, [[10, 20, 30], [5, 6, 7]])


def test_a_mean_of_differences_covers_the_truth_95_times_in_100():
    rng, spreads = np.random.default_rng(0), (1, 1, 3, 0.5, 8, 2)
    weights, covered = np.array([1, -1] * 3) / 3, []
    for _ in range(2000):
        groups = [rng.normal(mean, spread, 5) for mean, spread in enumerate(spreads)]
        estimate = sum_of_means(list(zip(weights, groups, strict=True)))
        covered.append(estimate.low < -1 < estimate.high)
    assert 0.93 < np.mean(covered) < 0.97


def test_the_summary_takes_the_mean_over_games_of_each_pair_of_arms():
    def findings(game, **elos):
        arms = {arm: [(arm, seed) for seed in range(len(x))] for arm, x in elos.items()}
        ratings = {
            (arm, seed): [Point(1, 10, 1.0, elo, 2)]
            for arm, x in elos.items()
            for seed, elo in enumerate(x)
        }
        return Findings(Comparison(game, arms, []), None, ratings, [])

    rows = gaps(
        [
            findings("go5", a=[-10, 10], b=[10, 30], c=[90, 110], only_here=[0, 1]),
            findings("hex5", a=[-10, 10], b=[-70, -50], c=[30, 50]),
        ]
    )
    means = {name: [x.mean for x in row.values()] for name, row in rows.items()}
    assert means == {
        "b less a": [20, -60, -20],
        "c less a": [100, 40, 70],
        "c less b": [80, 100, 90],
    }
    # Four means with an error of 10, each at half weight, and with one degree of freedom each.
    assert rows["c less a"]["mean"].high == pytest.approx(70 + 10 * stats.t.ppf(0.975, 4))


def test_a_difference_that_rounds_to_zero_has_no_minus_sign():
    rows = {"b less a": {"go7": Estimate(-0.4, -37.2, 36.4), "hex9": Estimate(-0.6, -1.0, -0.2)}}
    assert gap_table(rows, 0).rows[1] == ("b less a", "+0 (−37 to 36)", "−1 (−1 to 0)")


def test_the_summarys_regrets_are_late_means_of_what_each_arm_logged():
    def run(name, *regrets):
        return SimpleNamespace(metrics=[{name: x} for x in regrets], config=Config())

    arms = {
        "plain": [run("regret", 9, 0.5)],
        "rgsc": [run("regret_by_ranking", 9, 9, 0.1, None), run("regret_by_ranking", 9, 0.4)],
    }
    findings = SimpleNamespace(comparison=SimpleNamespace(game="hex5", arms=arms))
    assert regret_table([findings]).rows[1:] == [
        ("hex5", "plain", "outcome", "0.50", "", "", "", "", ""),
        ("hex5", "rgsc", "outcome", "", "", "0.25", "", "", ""),
    ]


def test_two_definitions_of_regret_never_share_an_axis():
    def run(method):
        row = {"states": 1, "prb_entry_priority": 0.5, "my_metric": 1.0, "loss_value": 0.3}
        return SimpleNamespace(
            metrics=[row], config=configure(game="hex5", method=method, preset="smoke")
        )

    own = f"{ROOT}/examples/blunders.py:Blunders"
    arms = {"a": [run("rgsc")], "b": [run("rgsc-surprise")], "c": [run(own)], "d": [run("rgsc")]}
    findings = SimpleNamespace(comparison=SimpleNamespace(arms=arms, solo=False), last_only=True)
    figures = {x.name: x.figure for x in draw(findings)}
    a, b, c, d = figures["priority"].axes
    assert [a.get_shared_y_axes().joined(a, x) for x in (b, c, d)] == [False, False, True]
    assert [x.get_title() for x in figures["metrics"].axes] == ["loss_value", "my_metric"]
