"""A trained network as a Python object, which `load_agent` returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.game import State
from rgsc_jax.networks.resnet import Prediction
from rgsc_jax.players.analyst import Analysis, Analyst
from rgsc_jax.players.player import padded_size
from rgsc_jax.records.move_lists import play_lists
from rgsc_jax.runs.run import Snapshot
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import MAX_SIMULATIONS

Positions = Iterable[Sequence[str]]
_SIMULATIONS = Rule(0, "", 0, MAX_SIMULATIONS)
_BATCH = 256


@dataclass(frozen=True)
class Evaluation:
    """NumPy arrays, from the view of each position's player to move."""

    policy: np.ndarray  # [B, A] zero on illegal moves
    value: np.ndarray  # [B]
    regret: np.ndarray | None  # [B] g; None if the network has no regret heads
    ranking: np.ndarray | None  # [B] γ


@dataclass(frozen=True)
class SearchedEvaluation(Evaluation):
    """The policy is the search's, and the value that of its move."""

    move: list[str]
    visits: np.ndarray  # [B, A]


class TrainedAgent:
    """A position is a list of move names from the initial position, such as `["e5", "c4"]`."""

    def __init__(self, snapshot: Snapshot, game: str) -> None:
        self._analyst = Analyst(make_game(game).without_move_limit(), snapshot)
        self.game = game
        self.action_names: tuple[str, ...] = self._analyst.game.action_names
        self.weights: Any = self._analyst.weights

    def evaluate(self, positions: Positions) -> Evaluation:
        """The network's own outputs."""
        found = self._each(positions, self._analyst.evaluate)
        return Evaluation(found.policy, found.value, found.regret, found.ranking)

    def search(self, positions: Positions, simulations: int | None = None) -> SearchedEvaluation:
        """With the run's kind of search and no noise. By default it is as long as in training."""
        trained = self._analyst.config.search.simulations
        count = trained if simulations is None else _SIMULATIONS.check("simulations", simulations)
        found: Analysis = self._each(positions, lambda states: self._analyst.search(states, count))
        moves = [self.action_names[action] for action in found.action]
        heads = found.regret, found.ranking
        return SearchedEvaluation(found.policy, found.value, *heads, moves, found.visits)

    def observe(self, positions: Positions) -> np.ndarray:
        """[B, H, W, C] what `apply` reads."""
        return self._each(positions, lambda states: states.observation)

    def apply(self, weights: Any, observation: Array) -> Prediction:
        """The network as a pure function of [..., H, W, C] observations, to jit, vmap or grad.

        It returns `logits` for all actions, legal or not, `value`, `ranking` and `regret`.
        """
        one, batch = self._analyst.game.shapes.observation, observation.shape[:-3]
        if observation.shape[-3:] != one.shape:
            raise UsageError(
                f"an observation of {self.game} is {one.shape}, not {observation.shape}."
            )
        planes = observation.reshape(-1, *one.shape).astype(one.dtype)
        prediction = self._analyst.network.predict(weights, planes)
        return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), prediction)

    def _each(self, positions: Positions, work: Callable[[State], Any]) -> Any:
        game, lists, parts = self._analyst.game, _as_lists(positions), []
        if game.solo:
            raise UsageError(
                f"moves do not fix a position of {game.name}. Use the agent's `apply`."
            )
        size = min(_BATCH, padded_size(len(lists)))
        with jax.enable_x64(False):
            for start in range(0, len(lists) or 1, size):
                some = (lists[start : start + size] + [[]] * size)[:size]
                referee = play_lists(game, some, first_index=start)
                for index in np.flatnonzero(referee.ended):
                    raise UsageError(f"in positions[{start + index}] the game is over.")
                parts.append(work(referee.lawful_states()))
        return take(jax.tree.map(lambda *x: np.concatenate(x), *parts), slice(len(lists)))


def _as_lists(positions: Positions) -> list[list[str]]:
    given = list(positions) if isinstance(positions, Iterable) else [positions]
    if isinstance(positions, str) or any(
        isinstance(x, str | bytes) or not isinstance(x, Iterable) for x in given
    ):
        raise UsageError(
            'positions are a list of lists of move names. For one, write [["a1", "b2"]], and for '
            "the initial position [[]]."
        )
    return [list(x) for x in given]
