"""Timing programs side by side."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax


@dataclass
class Job:
    """A jitted function to time. One call does `units` of work."""

    function: Any
    arguments: tuple
    units: int
    next_arguments: Callable[[tuple, Any], tuple] | None = None
    """The next call's arguments, from this call's and its result."""


@dataclass(frozen=True)
class Timing:
    compile_seconds: float
    microseconds: list[float]  # per unit of work, for each repeat

    @property
    def median(self) -> float:
        return statistics.median(self.microseconds)

    def over(self, other: "Timing") -> float:
        """The median ratio of repeats taken next to each other, which cancels a machine's drift."""
        pairs = zip(self.microseconds, other.microseconds, strict=True)
        return statistics.median(mine / theirs for mine, theirs in pairs)


def time_together(repeats: int, **jobs: Job) -> dict[str, Timing]:
    """Compiles each job, then runs them in turn `repeats` times."""
    programs, compile_seconds, results = {}, {}, {}
    for name, job in jobs.items():
        started = time.perf_counter()
        programs[name] = job.function.lower(*job.arguments).compile()
        compile_seconds[name] = time.perf_counter() - started
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            results[name] = jax.block_until_ready(programs[name](*job.arguments))
            times[name].append((time.perf_counter() - started) * 1e6 / job.units)
            if job.next_arguments:
                job.arguments = job.next_arguments(job.arguments, results[name])
    return {name: Timing(compile_seconds[name], times[name]) for name in jobs}
