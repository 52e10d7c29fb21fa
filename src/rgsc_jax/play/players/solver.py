"""Perfect play."""

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.players.player import Player


class SolverPlayer(Player):
    def __init__(self, game: Game) -> None:
        super().__init__("solver")
        self._solve = game.solver()

    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if referee.set_up.stones:
            raise UsageError("the solver plays only from the initial position, or moves from it.")
        actions = np.zeros(len(allowed), int)
        for index in np.flatnonzero(~referee.ended):
            scores = self._solve(referee.lines[index])
            best = max(scores.values())
            actions[index] = rng.choice(sorted(a for a, score in scores.items() if score == best))
        return actions
