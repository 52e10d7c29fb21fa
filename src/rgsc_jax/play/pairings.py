"""Which snapshots meet for a rating, and a store of the games they have played."""

import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import make_directory, write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.play.match import play_match
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.play.scores import Evidence
from rgsc_jax.store.run import Snapshot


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
