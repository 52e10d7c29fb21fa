"""`--minutes`: the number of iterations that fit a time on this machine."""

import dataclasses
import time

from rgsc_jax.base import processes
from rgsc_jax.games import parse_game
from rgsc_jax.settings import Config, growth
from rgsc_jax.settings.growth import boards_text, parse_boards

_UNPLANNED = 4
"""Iterations on the last board that are enough, for now, to keep the cooldown from beginning."""


class TimeBudget:
    """It times the run's own first iterations, so nothing is played only to be thrown away."""

    def __init__(self, minutes: float) -> None:
        self.minutes, self._began = minutes, time.monotonic()
        self._first, self._ready = 0, self._began
        self.keeps_boards = False  # if the smaller boards' iterations were given

    def for_now(self, config: Config, saved: int) -> int:
        """The iterations of a run that is not timed yet."""
        before = growth.grown_after(config)
        return max(config.iterations, before + _UNPLANNED * (max(saved - before, 0) + 1))

    def spend(self, seconds: float) -> bool:
        """Counts what the run has had already. Returns whether any time is left."""
        self._began -= seconds
        return seconds < 60 * self.minutes

    def start(self, iteration: int) -> None:
        """Compiling is over, and training goes on after `iteration`."""
        self._first, self._ready = iteration, time.monotonic()

    def plan(self, config: Config, iteration: int) -> tuple[Config, bool]:
        """The settings for the time that is left, and whether they are final, as they must be
        before the cooldown. Boards that are still to come share that time by their cells."""
        boards, before, share = parse_boards(config.grow), 0, 1.0
        size = parse_game(growth.at_iteration(config, iteration).game).size if boards else 0
        if size in boards and self.keeps_boards:
            return config, False
        if boards:
            before = sum(count for other, count in boards.items() if other < size)
            sizes = [*boards, parse_game(config.game).size]
            share = size**2 / sum(other**2 for other in sizes if other >= size)

        def estimate() -> int:
            pace = (time.monotonic() - self._ready) / (iteration - self._first)
            left = 60 * self.minutes - self._ready + self._began
            done = self._first - before  # on this board, if the run was resumed
            return max(iteration - before, round(share * (done + left / pace)))

        count = processes.on_leader(estimate)
        if size in boards:
            boards |= {other: count for other in boards if other >= size}
            total = sum(boards.values()) + max(count, _UNPLANNED)
            return dataclasses.replace(config, grow=boards_text(boards), iterations=total), False
        cools = before + count * (1 - config.learner.cooldown)
        timed = self._first + 0.4 * (before + count - self._first)
        final = iteration + 1 >= timed or self._first <= cools <= iteration + 1
        return dataclasses.replace(config, iterations=before + count), final
