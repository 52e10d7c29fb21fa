"""A match's score and its Elo, and the intervals of scores and of means."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple

from rgsc_jax.base import RunError

Z_95 = 1.959964
_DOUBT = 2  # imagined pairs of the largest variance, so that a few alike pairs do not look certain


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
    names: tuple[str, ...] = ()
    set_up: Any = None  # the `SetUp` that it began from
    dispute: str | None = None  # if an engine's count names another winner, and that is not settled
    chance: tuple[int, ...] = ()  # the key of its dice

    @property
    def identity(self) -> int:
        """The same for a repeat of this game."""
        placed = self.set_up[:2] if self.set_up else ()
        placed += (self.set_up.fen,) if placed and self.set_up.fen else ()
        return hash((self.moves, self.first_is_black, self.chance, placed))

    def brief(self) -> "Played":
        """All that `summarise` needs, in a few bytes."""
        return replace(self, moves=(hash(self.moves),), stones=(), movers=(), names=())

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
        distinct_games: Different sequences of moves. A repeat does not narrow the interval.
        disputed: Games whose winner an outside engine disputes. They are in no other field.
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
    disputed: int = 0
    error: str | None = None  # why the match stopped early


class Evidence(NamedTuple):
    """A player's points in each pair of games."""

    points: Sequence[Sequence[float]]
    distinct: float = 1.0  # the share of the games that repeat no other

    @property
    def score(self) -> float:
        return sum(map(sum, self.points)) / sum(map(len, self.points))

    @property
    def pairs(self) -> float:
        """As many as tell something new."""
        return max(1, len(self.points) * self.distinct)


def summarise(games: Sequence[Played], error: str | None = None) -> MatchResult:
    """Games come in pairs that share an opening. One without its partner stands alone."""
    counted = [x for x in games if not x.dispute]
    if not counted:
        raise RunError(f"no game can be scored, since each is disputed: {games[0].dispute}.")
    pairs = ([x.score for x in games[i : i + 2] if not x.dispute] for i in range(0, len(games), 2))
    points, distinct = [x.score for x in counted], len({x.identity for x in counted})
    evidence = Evidence([*filter(None, pairs)], distinct / len(counted))
    low, high = paired_interval(evidence)
    return MatchResult(
        games=len(counted),
        wins=points.count(1),
        draws=points.count(0.5),
        losses=points.count(0),
        score=evidence.score,
        score_low=low,
        score_high=high,
        elo=elo(evidence.score, max(distinct, 2)),
        elo_low=elo(low) if low > 0 else None,
        elo_high=elo(high) if high < 1 else None,
        distinct_games=len({game.moves for game in counted}),
        resignations=sum(game.resigned for game in counted),
        disputed=len(games) - len(counted),
        error=error,
    )


def pair_dispersion(matches: Iterable[Evidence]) -> float:
    """The variance of a pair's mean points, as a share of a single win-or-lose game's.

    It is 1 when both games of a pair always agree and 1/2 when they are independent. Draws and
    one-sided openings make it smaller still. So n pairs tell as much as n / dispersion games.
    """
    observed, possible = float(_DOUBT), float(_DOUBT)
    for match in (x for x in matches if 0 < x.score < 1):  # a clean sweep says nothing about it
        score = match.score
        spread = fmean((fmean(pair) - score) ** 2 for pair in match.points) * match.pairs
        observed += spread / (score * (1 - score))
        possible += match.pairs - 1
    return observed / possible


def paired_interval(match: Evidence) -> tuple[float, float]:
    """Wilson's 95% interval of the score, at the effective number of games."""
    score, k = match.score, Z_95**2 * pair_dispersion([match]) / match.pairs
    centre, half = score + k / 2, math.sqrt(k * score * (1 - score) + k**2 / 4)
    low, high = (centre - half) / (1 + k), (centre + half) / (1 + k)
    return 0.0 if score == 0 else low, 1.0 if score == 1 else high


def elo(score: float, games: float = math.inf) -> float:
    """A clean sweep of so many `games` is taken half a point short."""
    score = min(max(score, 0.5 / games), 1 - 0.5 / games)
    return 400 * math.log10(score / (1 - score))


def digits_for(number: float) -> int:
    """The decimals that show three significant digits, and at least one."""
    return max(1, 2 - math.floor(math.log10(abs(number) or 1)))


def student_margin(variance: float, freedom: float) -> float:
    """Half the width of the 95% interval of an estimate that has this variance."""
    from scipy.special import stdtrit  # which `--help` must not wait for

    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
