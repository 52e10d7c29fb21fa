"""Connect Four, solved by BitBully. That is under the AGPL, so it is an extra."""

from collections.abc import Sequence

from rgsc_jax.base.errors import UsageError


class Connect4Solver:
    """Scores are Pons's: the sooner the win, the higher."""

    def __init__(self) -> None:
        try:
            import bitbully
        except ImportError:
            raise UsageError("solving Connect Four needs: pip install bitbully") from None
        self._solver, self._board = bitbully.BitBully(), bitbully.Board

    def __call__(self, line: Sequence[int]) -> dict[int, int]:
        return dict(self._solver.score_all_moves(self._board(list(line) or None)))
