"""`--minutes`: the number of iterations that fit a time on this machine."""

import time

from rgsc_jax.base import processes


class TimeBudget:
    """It times the run's own first iterations, so nothing is played only to be thrown away."""

    def __init__(self, minutes: float) -> None:
        self.minutes, self._began = minutes, time.monotonic()
        self._first, self._ready = 0, self._began

    def start(self, iteration: int) -> None:
        """Compiling is over, and training goes on after `iteration`."""
        self._first, self._ready = iteration, time.monotonic()

    def plan(self, iteration: int, cooldown: float) -> tuple[int, bool]:
        """The iterations in all, and whether that is final, as it must be before the cooldown."""

        def estimate() -> int:
            pace = (time.monotonic() - self._ready) / (iteration - self._first)
            return max(iteration, round((60 * self.minutes - self._ready + self._began) / pace))

        total = processes.on_leader(estimate)
        return total, iteration + 1 >= total * min(0.4, 1 - cooldown)
