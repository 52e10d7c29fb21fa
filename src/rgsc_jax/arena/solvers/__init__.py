"""Exact answers, for the games small enough to have them."""

from collections.abc import Callable, Sequence

from rgsc_jax.arena.solvers.connect4 import Connect4Solver
from rgsc_jax.arena.solvers.hex import MAX_SIZE, HexSolver
from rgsc_jax.errors import UsageError
from rgsc_jax.games.connect4 import Connect4
from rgsc_jax.games.game import Game
from rgsc_jax.games.hex import Hex

Solver = Callable[[Sequence[int]], dict[int, int]]
"""From the moves so far to a score for each legal move. Its sign is the mover's exact result."""


def make_solver(game: Game) -> Solver:
    if isinstance(game, Connect4):
        return Connect4Solver()
    if isinstance(game, Hex) and game.board_shape[0] <= MAX_SIZE:
        return HexSolver(game.board_shape[0], swap=game.extra_action is not None)
    raise UsageError(f"{game.name} cannot be solved here. Use connect4, or hex3 to hex{MAX_SIZE}.")
