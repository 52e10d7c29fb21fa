"""Elo ratings for the snapshots of several runs: who meets whom, their games, and one fit.

By Bradley and Terry's model, player i scores 1 / (1 + 10^((Elo_j − Elo_i) / 400)) against j.
"""

import dataclasses
import functools
import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.special import expit

from rgsc_jax.base import UsageError, make_directory, write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.play.match import play_match
from rgsc_jax.play.players.names import MatchSettings
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.play.scores import Z_95, Evidence, pair_dispersion
from rgsc_jax.store import Snapshot
from rgsc_jax.store.metrics import training_seconds

_ELO_PER_LOGIT = 400 / math.log(10)


def schedule(
    runs: Sequence[Sequence[Snapshot]], keep_order: bool = False
) -> list[tuple[Snapshot, Snapshot]]:
    """At most four pairings per snapshot: with the next two of its own run, and with the one
    nearest in states in each of the next two runs. By default they go by their paths."""
    ring = list(runs) if keep_order else sorted(runs, key=lambda run: run[0].run.path.resolve())
    pairings: dict[frozenset[Snapshot], tuple[Snapshot, Snapshot]] = {}
    for place, run in enumerate(ring):
        rivals = (ring[place + 1 :] + ring[:place])[:2]
        for index, snapshot in enumerate(run):
            nearest = [min(y, key=lambda x: abs(x.states - snapshot.states)) for y in rivals]
            for other in itertools.chain(run[index + 1 : index + 3], nearest):
                pairings.setdefault(frozenset((snapshot, other)), (snapshot, other))
    return list(pairings.values())


class MatchStore:
    """Results kept in the runs' `matches/` directories, under a hash of all that decides them.

    The hash is of weights, not paths, so a run can be moved, and one trained anew starts afresh.
    """

    def __init__(self, game: Game, settings: MatchSettings, simulations: int) -> None:
        self._game, self._settings = game, settings
        search: dict[str, Any] = {"simulations": simulations, "temperature": settings.temperature}
        load = functools.partial(NetworkPlayer, game, **search)
        self._player = functools.lru_cache(maxsize=16)(load)
        self._digests: dict[Snapshot, str] = {}
        self.games_played = 0
        self.unsaved: set[Path] = set()  # runs that could not be written to

    def pairs(self, first: Snapshot, second: Snapshot) -> Evidence:
        """The first snapshot's points in each pair of games. Only missing pairs are played."""
        if self._digest(first) > self._digest(second):
            points, distinct = self.pairs(second, first)
            return Evidence([[1 - x for x in pair] for pair in points], distinct)
        settings = self._settings
        name = _hash(*map(self._digest, (first, second)), settings.seed, settings.opening_plies)
        path, wanted = first.run.path / "matches" / f"{name}.json", settings.games
        known = _read(path)
        if len(known) < wanted:
            players = self._player(first), self._player(second)
            # Each match has openings of its own, since the fit takes matches as independent.
            seed, count = int(_hash(name, len(known)), 16), wanted - len(known)
            played = play_match(self._game, *players, count, seed, settings.opening_plies)
            known += [(x.score, x.identity) for x in played]
            self.games_played += count
            try:
                make_directory(path.parent, "run")
                write_atomically(path, json.dumps({"games": known}))
            except (OSError, UsageError):
                self.unsaved.add(first.run.path)
        scores, games = zip(*known[:wanted], strict=True)
        return Evidence([scores[i : i + 2] for i in range(0, wanted, 2)], len({*games}) / wanted)

    def _digest(self, snapshot: Snapshot) -> str:
        if snapshot not in self._digests:
            player = self._player(snapshot)
            weights = b"".join(x.tobytes() for x in jax.tree.leaves(player.weights))
            network = hashlib.sha256(weights).hexdigest(), self._game.name
            dtype = snapshot.run.config.network.dtype
            self._digests[snapshot] = _hash(*network, dtype, dataclasses.asdict(player.search))
        return self._digests[snapshot]


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _read(path: Path) -> list[tuple[float, int]]:
    """Each game's points and identity. A damaged file is played again."""
    try:
        return [(float(points), int(x)) for points, x in json.loads(path.read_bytes())["games"]]
    except (OSError, KeyError, TypeError, ValueError):
        return []


def fit_ratings(
    count: int, matches: Mapping[tuple[int, int], Evidence], anchor: int
) -> tuple[np.ndarray, np.ndarray]:
    """[count] Elo above the anchor, and the half-widths of the 95% intervals of that difference.

    The matches must connect all the players. The likelihood has Firth's penalty, which keeps
    a clean sweep finite without pulling a long chain of players together, as a prior would.
    """
    if count == 1:
        return np.zeros(1), np.zeros(1)
    design = np.zeros((len(matches), count))
    for row, (first, second) in zip(design, matches, strict=True):
        row[first], row[second] = 1, -1
    design = np.delete(design, anchor, axis=1)
    scores = np.array([x.score for x in matches.values()])
    games = np.array([x.pairs for x in matches.values()]) / pair_dispersion(matches.values())

    logits = np.zeros(count - 1)
    for _ in range(500):
        expected = expit(design @ logits)
        weights = games * expected * (1 - expected)
        covariance = np.linalg.inv(design.T * weights @ design)
        leverage = weights * np.sum(design @ covariance * design, axis=1)
        step = covariance @ design.T @ (games * (scores - expected) + leverage * (0.5 - expected))
        logits += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break

    # Where players beat one another in circles, the model misfits and the intervals widen.
    spare = len(matches) - (count - 1)
    misfit = np.sum((games * (scores - expected)) ** 2 / weights) / spare if spare else 1
    errors = np.sqrt(np.diag(covariance) * max(1, misfit))
    elos, margins = (_ELO_PER_LOGIT * np.insert(x, anchor, 0) for x in (logits, Z_95 * errors))
    return elos, margins


@dataclass(frozen=True)
class Rating:
    run: str
    method: str
    iteration: int
    states: int
    seconds: float  # of self-play and updates, without compiling and saving
    elo: float
    elo_low: float
    elo_high: float
    games: int
    game: str = ""  # that it was last trained on


def default_anchor(runs: Sequence[Sequence[Snapshot]]) -> Snapshot:
    """As in the paper, AlphaZero's snapshot at mid-run; the first run's if none is AlphaZero."""
    run = next((run for run in runs if run[0].run.config.method == "alphazero"), runs[0])
    return min(run, key=lambda snapshot: abs(snapshot.iteration - run[-1].iteration / 2))


def rate(
    snapshots: Sequence[Snapshot],
    matches: Mapping[tuple[Snapshot, Snapshot], Evidence],
    anchor: Snapshot,
    anchor_elo: float,
) -> list[Rating]:
    index = {snapshot: place for place, snapshot in enumerate(snapshots)}
    numbered = {(index[first], index[second]): pairs for (first, second), pairs in matches.items()}
    elos, margins = fit_ratings(len(snapshots), numbered, index[anchor])
    metrics = {run: run.metrics for run in {snapshot.run for snapshot in snapshots}}
    ratings = []
    placed = (anchor_elo + elos).tolist()
    for snapshot, elo, margin in zip(snapshots, placed, margins.tolist(), strict=True):
        run, iteration = snapshot
        work = iteration, snapshot.states, training_seconds(metrics[run], iteration)
        games = sum(2 * len(x.points) for players, x in matches.items() if snapshot in players)
        level = elo, elo - margin, elo + margin, games
        ratings.append(Rating(str(run.path), run.config.method, *work, *level, snapshot.game))
    return ratings
