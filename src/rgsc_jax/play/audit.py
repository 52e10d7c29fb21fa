"""A network against the exact answers."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.records.lines import Reached, reach
from rgsc_jax.games.records.position_files import read_pons
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.blind_spots.judge import in_batches
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer, batch_limit, random_policy
from rgsc_jax.play.positions import Line, Lines, played_positions, restart_positions
from rgsc_jax.play.student import student_margin
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.run import Snapshot
from rgsc_jax.store.snapshots import load_weights

Report = dict[str, Any]


class Audit:
    def __init__(
        self, snapshot: Snapshot, name: str, simulations: int, count: int, seed: int
    ) -> None:
        self._snapshot, self._count, self._seed = snapshot, count, seed
        self._game = game = make_game(name)
        self._solve = functools.cache(game.solver())
        levels = {"network": 0} | ({"search": simulations} if simulations else {})
        trained = snapshot.run.config
        self._policies = {k: NetworkPolicy.of(game, trained, n, 0.0) for k, n in levels.items()}

    def positions(self, file: Path | None) -> Report:
        """On a file's positions, or on those of random games, which are the same for every run."""
        if file is None:
            at_random = DevicePlayer("random", random_policy)
            positions = played_positions(self._game, at_random, self._count, self._seed)
        else:
            positions = self._read(file)
        return self.measure(load_weights(self._snapshot), positions)

    def restarts(self) -> Report | None:
        """The latest checkpoint's network where its method restarts, and where it plays."""
        run = self._snapshot.run
        if make_game(self._snapshot.game) is not self._game:  # its restarts are on another board
            return None
        state = load_checkpoint(run, self._snapshot.iteration)
        restarts = state and restart_positions(run.config, state, self._count, self._seed)
        if not state or not restarts:
            return None
        weights = jax.device_get(state.learner.playing)
        as_trained = dataclasses.replace(self._policies["network"], config=run.config.search)
        player = DevicePlayer("self", as_trained, weights, as_trained.game_bytes)
        played = played_positions(self._game, player, self._count, self._seed)
        return {"restart": self.measure(weights, restarts), "played": self.measure(weights, played)}

    def measure(self, weights: Weights, positions: Lines) -> Report:
        lines, clusters = positions
        results = [{a: np.sign(score) for a, score in self._solve(line).items()} for line in lines]
        truth = np.array([max(result.values()) for result in results])
        chance = np.array([np.mean([x == max(r.values()) for x in r.values()]) for r in results])
        report: Report = {
            "positions": len(lines),
            "distinct": len(set(lines)),
            "mean_ply": float(np.mean([len(line) for line in lines])),
            "critical": int((chance < 1).sum()),
            "random_keeps_result": float(chance.mean()),
        }
        jobs = np.zeros((len(lines), 2), np.uint32), self._reach(lines).states
        for name, policy in self._policies.items():
            limit = batch_limit(policy.game_bytes)
            actions, values = in_batches(policy.judge, weights, jobs, limit)
            keeps = np.array([x[a] for x, a in zip(results, actions, strict=True)]) == truth
            critical = float(keeps[chance < 1].mean()) if report["critical"] else None
            report[name] = {
                **mean_with_interval("keeps_result", keeps, clusters, most=1),
                "keeps_result_critical": critical,
                **mean_with_interval("value_mse", (values - truth) ** 2, clusters, most=4),
            }
        return report

    def _reach(self, lines: Sequence[Line]) -> Reached:
        return reach(self._game, [((0, 0), line) for line in lines])

    def _read(self, file: Path) -> Lines:
        if not self._game.drops:
            raise UsageError(f"--positions holds Connect Four, and this run is {self._game.name}.")
        entries = read_pons(file)
        lines = [entry.moves for entry in entries]
        for entry, sound in zip(entries, self._reach(lines).sound, strict=True):
            if not sound:
                full = max(collections.Counter(entry.moves).values()) > 6
                cause = "a column gets a seventh disc" if full else "the game is already over"
                raise UsageError(f"{file}, line {entry.number}: {cause}. Mend or remove the line.")
        for entry in entries:
            solved = max(self._solve(entry.moves).values())
            if entry.score is not None and np.sign(entry.score) != np.sign(solved):
                raise UsageError(
                    f"{file}, line {entry.number}: its score is {entry.score}, and the solver's "
                    f"is {solved}. Score for the side to move, and count columns from 1."
                )
        return Lines(lines, list(lines))


def mean_with_interval(
    name: str, values: np.ndarray, clusters: Sequence[object], most: float
) -> Report:
    """The mean of values in [0, `most`], with a 95% interval that counts a cluster as one draw."""
    mean, margin = float(np.mean(values)), clustered_margin(values, clusters, most)
    low, high = max(0.0, mean - margin), min(most, mean + margin)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def clustered_margin(values: np.ndarray, clusters: Sequence[object], most: float) -> float:
    """Half the width of that interval, for values whose size is at most `most`."""
    mean, residuals = float(np.mean(values)), collections.defaultdict[object, float](float)
    for cluster, value in zip(clusters, values, strict=True):
        residuals[cluster] += float(value) - mean
    count, spread = len(residuals), sum(x**2 for x in residuals.values())
    if count > 1 and spread > 1e-12:
        return student_margin(spread * count / (count - 1) / len(values) ** 2, count - 1)
    return 3 * most / count  # with no spread to go by, the rule of three
