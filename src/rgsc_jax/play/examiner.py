"""Players' errors on positions whose moves have been judged, by a deep search or by a solver."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records import Referee, reach
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer, Player, in_batches
from rgsc_jax.play.scores import student_margin
from rgsc_jax.store.position_set import Position

BAD_MOVE = 0.25  # the cost of a blunder, where values span 2
_MOST = {"cost": 2, "blunders": 1, "value_error": 2}


class Answers(NamedTuple):
    moves: np.ndarray  # [N]
    values: np.ndarray | None  # [N] if the player has a network


class Examiner:
    def __init__(self, game: Game, positions: Sequence[Position], path: object = "") -> None:
        if not positions:
            raise UsageError(f"{path} has no position to score on. Probe for longer.")
        self._game, self.positions = game, positions
        self._states, _, _, sound, *_ = reach_each(game, positions)
        for x, reached, legal in zip(positions, sound, self._states.legal_action_mask, strict=True):
            if not reached or not x.judged.keys() <= {*np.flatnonzero(legal).tolist()}:
                raise UsageError(
                    f"{path} has a position that the rules of {game.name} do not reach: its "
                    f"{'judged' if reached else 'moves'} must be legal. Its moves are {[*x.moves]}."
                )

    def ask(self, player: Player, seed: int = 0) -> Answers:
        rng = np.random.default_rng(seed)
        if not isinstance(player, DevicePlayer):  # an engine is told one game at a time
            moves = [player.move(referee_at(self._game, [x]), rng)[0] for x in self.positions]
            return Answers(np.array(moves), None)
        jobs = rng.integers(2**32, size=(len(self.positions), 2), dtype=np.uint32), self._states
        if isinstance(player.policy, NetworkPolicy):
            judged = in_batches(player.policy.judge, player.params, jobs, player.batch_limit)
            return Answers(*judged)
        return Answers(in_batches(player.policy, player.params, jobs, player.batch_limit), None)

    def errors(self, answers: Answers) -> dict[str, np.ndarray]:
        """[N] of each measure."""
        pairs = zip(self.positions, answers.moves.tolist(), strict=True)
        costs = np.array([position.cost_of(move) for position, move in pairs])
        errors = {"cost": costs, "blunders": (costs >= BAD_MOVE).astype(float)}
        if answers.values is not None:
            errors["value_error"] = np.abs(answers.values - [x.best_value for x in self.positions])
        return errors


def mean_with_interval(
    name: str, values: np.ndarray, clusters: Sequence[object], most: float, least: float = 0
) -> dict[str, Any]:
    """With a 95% interval that counts a cluster as one draw, and stays within the values' range."""
    mean, residuals = float(np.mean(values)), collections.defaultdict[object, float](float)
    for cluster, value in zip(clusters, values, strict=True):
        residuals[cluster] += float(value) - mean
    count, spread = len(residuals), sum(x**2 for x in residuals.values())
    margin = 3 * most / count  # with no spread to go by, the rule of three
    if count > 1 and spread > 1e-12:
        margin = student_margin(spread * count / (count - 1) / len(values) ** 2, count - 1)
    low, high = max(least, mean - margin), min(most, mean + margin)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def summarise_errors(
    errors: dict[str, np.ndarray], first: dict[str, np.ndarray] | None, origins: Sequence[int]
) -> dict[str, Any]:
    """Means, and the paired differences from the `first` player. A game counts as one draw."""
    report: dict[str, Any] = {}
    for name, values in errors.items():
        report |= mean_with_interval(name, values, origins, _MOST[name])
    costs = np.sort(errors["cost"])
    report["worst_tenth"] = float(costs[-max(1, len(costs) // 10) :].mean())
    for name, theirs in ((x, y) for x, y in (first or {}).items() if x in errors):
        gap = mean_with_interval(name, errors[name] - theirs, origins, _MOST[name], -_MOST[name])
        report.setdefault("less_the_first", {}).update(gap)
    return report


def reach_each(game: Game, positions: Any) -> Any:
    return reach(game, [x.moves for x in positions], [x.key for x in positions])


def referee_at(game: Game, positions: Sequence[Position]) -> Referee:
    keys = np.array([x.key for x in positions], np.uint32) if game.has_chance else None
    return Referee.after(game, [x.moves for x in positions], keys=keys)
