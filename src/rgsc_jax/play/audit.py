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
from rgsc_jax.games.env import State
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.records.position_files import read_pons
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer, batch_limit, random_policy, run_batched
from rgsc_jax.play.positions import Line, Lines, played_positions, restart_positions
from rgsc_jax.play.student import student_margin
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.run import Snapshot
from rgsc_jax.store.snapshots import load_weights

Report = dict[str, Any]
_reach = jax.jit(lambda game, starts: game.states_at(starts), static_argnums=0)


class Audit:
    def __init__(self, snapshot: Snapshot, simulations: int, count: int, seed: int) -> None:
        self._snapshot, self._count, self._seed = snapshot, count, seed
        self._game = game = make_game(snapshot.run.config.game_name)
        self._solve = functools.cache(game.solver())
        levels = {"network": 0} | ({"search": simulations} if simulations else {})
        self._policies = {
            name: NetworkPolicy.of(game, snapshot.run.config, n, 0.0) for name, n in levels.items()
        }
        self._batch = min(128, *(batch_limit(x.game_bytes) for x in self._policies.values()))

    def positions(self, file: Path | None) -> Report:
        """On a file's positions, or on those of random games, which are the same for every run."""
        if file is None:
            positions = played_positions(
                self._game, DevicePlayer("random", random_policy), self._count, self._seed
            )
        else:
            positions = self._read(file)
        return self.measure(load_weights(self._snapshot), positions)

    def restarts(self) -> Report | None:
        """The latest checkpoint's network where its method restarts, and where it plays."""
        run = self._snapshot.run
        if self._snapshot.game != run.config.game_name:  # its restarts are on a smaller board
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
        for name, policy in self._policies.items():
            actions, values = self._judge(policy, weights, lines)
            keeps = (
                np.array([result[a] for result, a in zip(results, actions, strict=True)]) == truth
            )
            report[name] = {
                **mean_with_interval("keeps_result", keeps, clusters, most=1),
                "keeps_result_critical": float(keeps[chance < 1].mean())
                if report["critical"]
                else None,
                **mean_with_interval("value_mse", (values - truth) ** 2, clusters, most=4),
            }
        return report

    def _judge(
        self, policy: NetworkPolicy, weights: Weights, lines: list[Line]
    ) -> tuple[np.ndarray, np.ndarray]:
        keys, parts = (
            np.zeros((self._batch, 2), np.uint32),
            [],
        )  # nothing is random at temperature 0
        for start in range(0, len(lines), self._batch):
            some = (lines[start : start + self._batch] * self._batch)[: self._batch]
            parts.append(run_batched(policy.judge, weights, keys, self._states(some)))
        actions, values = (np.concatenate(x)[: len(lines)] for x in zip(*parts, strict=True))
        return actions, values

    def _states(self, lines: Sequence[Line]) -> State:
        return _reach(self._game, Opening.stack(lines, self._game.max_plies))

    def _read(self, file: Path) -> Lines:
        if not self._game.drops:
            raise UsageError(
                f"--positions holds Connect Four, and this run is {self._game.name}. Leave it out."
            )
        entries = read_pons(file)
        lines = [entry.moves for entry in entries]
        for entry, ended in zip(entries, np.asarray(self._states(lines).terminated), strict=True):
            if ended:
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
    return {
        name: mean,
        f"{name}_low": max(0.0, mean - margin),
        f"{name}_high": min(most, mean + margin),
    }


def clustered_margin(values: np.ndarray, clusters: Sequence[object], most: float) -> float:
    """Half the width of that interval, for values whose size is at most `most`."""
    mean, residuals = float(np.mean(values)), collections.defaultdict[object, float](float)
    for cluster, value in zip(clusters, values, strict=True):
        residuals[cluster] += float(value) - mean
    count, spread = len(residuals), sum(x**2 for x in residuals.values())
    if count > 1 and spread > 1e-12:
        return student_margin(spread * count / (count - 1) / len(values) ** 2, count - 1)
    return 3 * most / count  # with no spread to go by, the rule of three
