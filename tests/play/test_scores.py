import itertools

import numpy as np
import pytest
from scipy import stats

from rgsc_jax.play.ratings import fit_ratings
from rgsc_jax.play.scores import Evidence, Played, paired_interval, summarise


def test_a_worked_match():
    games = [
        Played((1, 2), 1, True, 1),
        Played((1, 3), 1, False, -1, resigned=True),
        Played((4, 5), 1, True, 0),
        Played((4, 5), 1, False, 1),
    ]
    result = summarise(games)
    assert (result.wins, result.draws, result.losses, result.score) == (2, 1, 1, 0.625)
    assert (result.distinct_games, result.resignations) == (3, 1)
    assert result.elo == pytest.approx(88.74, abs=0.01)
    assert result.elo_low < result.elo < result.elo_high


def test_a_clean_sweep_has_a_finite_bound():
    result = summarise([Played((i,), 1, True, 1) for i in range(40)])
    wilson = stats.binomtest(20, 20).proportion_ci(method="wilson")
    assert (result.score_low, result.score_high) == (pytest.approx(wilson.low), 1)
    assert 0 < result.elo_low < result.elo < 1000
    assert result.elo_high is None


def test_the_interval_follows_the_pairing():
    agreeing, split = [[1, 1], [0, 0]] * 50, [[1, 0], [0, 1]] * 50
    assert np.ptp(paired_interval(Evidence(agreeing))) == pytest.approx(0.19, abs=0.01)
    assert 0.01 < np.ptp(paired_interval(Evidence(split))) < 0.04


def simulate(rng, pairs, score, imbalance=0.0, liking=0.0, draws=0.0):
    """Pairs with that expected score. An opening favours a colour, a player, or both."""
    room = min(score, 1 - score)
    colour, player = rng.choice([-1, 1], (2, pairs, 1)) * room
    expected = score + imbalance * colour * [1, -1] + liking * player
    drawn = draws * 2 * np.minimum(expected, 1 - expected)
    roll = rng.random((pairs, 2))
    return Evidence(np.where(roll < drawn, 0.5, roll < expected + drawn / 2).tolist())


@pytest.mark.parametrize("pairs", [20, 100])
@pytest.mark.parametrize("score", [0.5, 0.85])
@pytest.mark.parametrize("kind", [{}, {"imbalance": 0.8}, {"liking": 0.8}, {"draws": 0.5}])
def test_match_intervals_hold_the_true_score_about_95_times_in_100(pairs, score, kind):
    rng = np.random.default_rng(0)
    intervals = [paired_interval(simulate(rng, pairs, score, **kind)) for _ in range(2000)]
    covered = np.mean([low <= score <= high for low, high in intervals])
    # With few pairs of little variance the interval is deliberately cautious.
    assert 0.93 < covered < (0.975 if pairs == 100 else 0.995)


@pytest.mark.parametrize(
    ("gap", "kind"), [(40, {}), (150, {"imbalance": 0.6}), (80, {"liking": 0.8})]
)
def test_rating_intervals_hold_known_ratings_about_95_times_in_100(gap, kind):
    rng, truth = np.random.default_rng(0), gap * (np.arange(8.0) - 3)
    meetings = [(i, j) for i, j in itertools.combinations(range(8), 2) if j - i <= 2]
    errors, covered = [], []
    for _ in range(500):
        matches = {
            (i, j): simulate(rng, 20, 1 / (1 + 10 ** ((truth[j] - truth[i]) / 400)), **kind)
            for i, j in meetings
        }
        elos, margins = fit_ratings(8, matches, anchor=3)
        assert elos[3] == margins[3] == 0
        errors.append(elos - truth)
        covered.append(np.delete(np.abs(elos - truth) <= margins, 3))
    assert 0.93 < np.mean(covered) < 0.98
    assert np.abs(np.mean(errors, axis=0)).max() < 12, "no shrinking towards the anchor"


def test_ratings_of_exact_scores_and_of_a_sweep():
    three_to_one = Evidence([[1, 1], [1, 0]] * 500)
    elos, _ = fit_ratings(3, {(1, 0): three_to_one, (2, 1): three_to_one}, anchor=0)
    np.testing.assert_allclose(elos, [0, 190.85, 381.7], atol=0.5)
    elos, margins = fit_ratings(2, {(1, 0): Evidence([[1, 1]] * 20)}, anchor=0)
    assert 0 < elos[1] - margins[1] < elos[1] < 1000


def test_a_repeat_of_a_game_is_no_evidence():
    pair = [Played((1, 2), 0, True, 1), Played((1, 3), 0, False, -1)]
    once, often = summarise(pair), summarise(pair * 100)
    assert (often.games, often.score_low, often.elo) == (200, once.score_low, once.elo)
    assert often.score_low < 0.5
    margins = [fit_ratings(2, {(1, 0): Evidence([[1, 1]] * n, 1 / n)}, 0)[1][1] for n in (1, 100)]
    assert margins[0] == pytest.approx(margins[1])


def test_a_disputed_game_is_in_no_score():
    games = [Played((i,), 0, True, 1, dispute="it counts W+3" * (i < 3) or None) for i in range(4)]
    result = summarise([*games, Played((9,), 0, True, -1)])
    assert (result.games, result.wins, result.disputed, result.score) == (2, 1, 3, 0.5)
