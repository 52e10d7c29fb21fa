"""Players on a set of positions, against the judge's values that are stored with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.lines import reach
from rgsc_jax.play.audit import clustered_margin, mean_with_interval
from rgsc_jax.play.blind_spots.judge import in_batches
from rgsc_jax.play.blind_spots.probe import BAD_MOVE
from rgsc_jax.play.blind_spots.showing import referee_at
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer, Player
from rgsc_jax.store.position_set import Position

_MOST = {"cost": 2, "blunders": 1, "value_error": 2}


class Answers(NamedTuple):
    moves: np.ndarray  # [N]
    values: np.ndarray | None  # [N] if the player has a network


class Examiner:
    def __init__(self, game: Game, positions: Sequence[Position], path: Path) -> None:
        if not positions:
            raise UsageError(f"{path} has no position to score on. Probe for longer.")
        self._game, self.positions = game, positions
        self._states, _, _, sound = reach(game, [(x.key, x.moves) for x in positions])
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


def summarise_errors(
    errors: dict[str, np.ndarray], first: dict[str, np.ndarray] | None, origins: Sequence[int]
) -> dict[str, Any]:
    """Means, and the paired differences from the `first` player. A game counts as one draw."""
    report: dict[str, Any] = {}
    for name, values in errors.items():
        report |= mean_with_interval(name, values, origins, _MOST[name])
    costs = np.sort(errors["cost"])
    report["worst_tenth"] = float(costs[-max(1, len(costs) // 10) :].mean())
    for name in (x for x in errors if x in (first or {})):
        differences = errors[name] - (first or {})[name]
        mean = float(differences.mean())
        margin = clustered_margin(differences, origins, _MOST[name])
        gap = {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
        report.setdefault("less_the_first", {}).update(gap)
    return report
