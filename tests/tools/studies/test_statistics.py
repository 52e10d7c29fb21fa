from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from rgsc_jax import configure
from rgsc_jax.tools.figures import diagnostics
from rgsc_jax.tools.studies.pooled import Estimate, Pool, aligned, mean_over_seeds, sum_of_means
from rgsc_jax.tools.studies.results import Result
from tests.helpers import ROOT


def difference_over_seeds(ours, baseline):
    return sum_of_means([(1, ours), (-1, baseline)])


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


def row(arm, measure, value, against="", seed=0):
    return Result("hex5", seed, arm, measure, against, value, 200, "s", "c", "m")


def test_arms_are_ranked_and_one_that_stopped_short_comes_last():
    lengths, scores = {"a": 1000, "b": 1000, "c": 1000, "d": 100}, {"b": 0.4, "c": 0.6, "d": 0.9}
    rows = [row(arm, "states", x) for arm, x in lengths.items()]
    _, ranking = Pool(rows + [row(arm, "score", x, "a") for arm, x in scores.items()]).tables()
    ranked = [(x[1], x[-1]) for x in ranking.rows[1:]]
    assert ranked == [("c", "+70"), ("a", "0"), ("b", "−70"), ("d", "+382")]


def test_an_interval_of_a_score_stays_within_its_range():
    rows = [row("a", "opponent_score", x, "random", seed) for seed, x in enumerate((0, 0.12))]
    *_, table = Pool(rows).tables()
    assert table.rows[1][3] == "6.0 (0.0 to 82.2)"


def test_a_difference_that_rounds_to_zero_has_no_minus_sign():
    assert Estimate(-0.4, -37.2, 36.4).text(0) == "+0 (−37 to 36)"
    assert Estimate(-0.6, -1.0, -0.2).text(0) == "−1 (−1 to 0)"


def test_late_means_stand_with_their_definition_of_regret():
    rows = [row("a", "late_regret", x, "outcome", seed) for seed, x in enumerate((0.1, 0.4))]
    *_, table = Pool([*rows, row("b", "late_regret", 0.5, "policy")]).tables()
    assert table.rows[1:] == [["hex5", "a", "outcome", "0.25"], ["hex5", "b", "policy", "0.50"]]


def test_two_definitions_of_regret_never_share_an_axis():
    def run(method):
        row = {"states": 1, "prb_entry_priority": 0.5, "my_metric": 1.0, "loss_value": 0.3}
        return SimpleNamespace(
            metrics=[row], config=configure(game="hex5", method=method, preset="smoke")
        )

    own = f"{ROOT}/examples/blunders.py:Blunders"
    arms = {"a": [run("rgsc")], "b": [run("rgsc-surprise")], "c": [run(own)], "d": [run("rgsc")]}
    figures = {x.name: x.figure for x in diagnostics(arms)}
    a, b, c, d = figures["priority"].axes
    assert [a.get_shared_y_axes().joined(a, x) for x in (b, c, d)] == [False, False, True]
    assert [x.get_title() for x in figures["metrics"].axes] == ["Value loss", "My metric"]
