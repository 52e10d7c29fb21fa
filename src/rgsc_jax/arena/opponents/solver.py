"""Perfect play."""

import numpy as np

from rgsc_jax.arena.player import Player
from rgsc_jax.arena.solvers import make_solver
from rgsc_jax.arena.table import Table
from rgsc_jax.games.game import Game


class SolverPlayer(Player):
    def __init__(self, game: Game) -> None:
        super().__init__("solver")
        self._solve = make_solver(game)

    def choose(self, table: Table, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        actions = np.zeros(len(allowed), int)
        for index in np.flatnonzero(~table.ended):
            scores = self._solve(table.lines[index])
            best = max(scores.values())
            actions[index] = rng.choice(sorted(a for a, score in scores.items() if score == best))
        return actions
