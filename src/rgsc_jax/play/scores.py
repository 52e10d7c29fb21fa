"""A match's score, its interval and its Elo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Z_95 = 1.959964
_DOUBT = 2
"""Imagined pairs of the largest variance, so that a few alike pairs do not look certain."""


@dataclass(frozen=True)
class Played:
    """One finished game of a match."""

    moves: tuple[int, ...]
    opening_plies: int
    first_is_black: bool
    black_reward: float  # 1, 0 or −1
    stones: tuple[int, ...] = ()  # the final board, row by row: 1 for Black, −1 for White
    resigned: bool = False
    movers: tuple[int, ...] = ()  # the colour of each move
    set_up: Any = None  # the `SetUp` that it began from
    dispute: str | None = None  # if an engine's own count names another winner

    @property
    def score(self) -> float:
        """The first player's points."""
        return (1 + (self.black_reward if self.first_is_black else -self.black_reward)) / 2


@dataclass(frozen=True)
class MatchResult:
    """What `match` returns, from the first player's side.

    Attributes:
        games, wins, draws, losses, resignations: Counts.
        score, score_low, score_high: The mean points, with a 95% interval.
        elo, elo_low, elo_high: The same as a difference in Elo. After a clean sweep `elo` is taken
            half a point short of it, and the open end of the interval is `None`.
        distinct_games: Different sequences of moves. If they are far fewer than the games, the
            interval is too narrow.
        disputed: Games in which an outside engine's own count names another winner.
        error: Why the match stopped early, if it did. The rest then covers the finished games.

    Example:
        result = match(run, "random", games=20)
        print(f"{result.elo:+.0f} Elo in {result.games} games")
    """

    games: int
    wins: int
    draws: int
    losses: int
    score: float
    score_low: float
    score_high: float
    elo: float  # after a clean sweep, as if half a point had gone the other way
    elo_low: float | None  # None where a clean sweep leaves that side open
    elo_high: float | None
    distinct_games: int
    resignations: int
    disputed: int = 0  # games in which an engine's own count names another winner than ours
    error: str | None = None  # why the match stopped early


def summarise(games: Sequence[Played], error: str | None = None) -> MatchResult:
    """Games come in pairs that share an opening. A last game without its partner stands alone."""
    points = [game.score for game in games]
    score = sum(points) / len(points)
    low, high = paired_interval([points[i : i + 2] for i in range(0, len(points), 2)])
    margin = 0.5 / len(points)
    return MatchResult(
        games=len(games),
        wins=points.count(1),
        draws=points.count(0.5),
        losses=points.count(0),
        score=score,
        score_low=low,
        score_high=high,
        elo=elo(min(max(score, margin), 1 - margin)),
        elo_low=elo(low) if low > 0 else None,
        elo_high=elo(high) if high < 1 else None,
        distinct_games=len({game.moves for game in games}),
        resignations=sum(game.resigned for game in games),
        disputed=sum(game.dispute is not None for game in games),
        error=error,
    )


def pair_dispersion(matches: Sequence[Sequence[Sequence[float]]]) -> float:
    """The variance of a pair's mean points, as a share of a single win-or-lose game's.

    It is 1 when both games of a pair always agree and 1/2 when they are independent. Draws and
    one-sided openings make it smaller still. So n pairs tell as much as n / dispersion games.
    """
    observed, possible = float(_DOUBT), float(_DOUBT)
    for pairs in matches:
        score = sum(map(sum, pairs)) / sum(map(len, pairs))
        if 0 < score < 1:  # a clean sweep says nothing about it
            spread = sum((sum(pair) / len(pair) - score) ** 2 for pair in pairs)
            observed += spread / (score * (1 - score))
            possible += len(pairs) - 1
    return observed / possible


def paired_interval(pairs: Sequence[Sequence[float]]) -> tuple[float, float]:
    """Wilson's 95% interval of the score, at the effective number of games."""
    score = sum(map(sum, pairs)) / sum(map(len, pairs))
    k = Z_95**2 * pair_dispersion([pairs]) / len(pairs)
    centre, half = score + k / 2, math.sqrt(k * score * (1 - score) + k**2 / 4)
    low, high = (centre - half) / (1 + k), (centre + half) / (1 + k)
    return 0.0 if score == 0 else low, 1.0 if score == 1 else high


def elo(score: float) -> float:
    return 400 * math.log10(score / (1 - score))
