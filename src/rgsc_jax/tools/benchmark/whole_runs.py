"""Whole runs of `rgsc train`, watched from outside. JAX starts here only once they have ended."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any

import psutil

from rgsc_jax.base import RunError
from rgsc_jax.store import load_run

Row = dict[str, Any]


def memory(iterations: int) -> Iterator[Row]:
    """The resident memory of a `smoke` run, which plays a match in every iteration."""
    marks = {max(1, iterations * tenths // 10) for tenths in (1, 4, 7, 10)}
    with tempfile.TemporaryDirectory() as scratch:
        # One more, so that the last reading is not of the picture that a finished run draws.
        flags = f"--game hex4 --preset smoke --no-final-match --iterations {iterations + 1}"
        for line, megabytes in _train([*flags.split(), f"--out={scratch}"], {}):
            if (found := re.match(r" *([0-9]+)/", line)) and int(found[1]) in marks:
                yield {"iteration": int(found[1]), "megabytes": megabytes}


def run(games: Sequence[str], preset: str | None) -> Iterator[Row]:
    """A default run from an empty cache: its seconds, and its share of a matrix product's rate."""
    timed = [_timed(game, preset) for game in games]
    from rgsc_jax.run.sizing import matrix_rate
    from rgsc_jax.tools.plans.plan import flops_of

    rate = matrix_rate(repeats=10)
    for config, row in timed:
        flops = flops_of(config)["total"]
        work = {"network_tflop": flops / 1e12, "matrix_gflops": rate / 1e9}
        yield row | work | {"share_of_matrix_rate": flops / row["seconds"] / rate}


def _timed(game: str, preset: str | None) -> tuple[Any, Row]:
    with tempfile.TemporaryDirectory() as scratch:
        flags = [f"--game={game}", f"--out={scratch}/run", *[f"--preset={preset}"] * bool(preset)]
        started = closing = time.monotonic()
        compiling = peak = 0.0
        for line, megabytes in _train(flags, {"JAX_COMPILATION_CACHE_DIR": f"{scratch}/cache"}):
            compiling += sum(map(float, re.findall(r"^Ready in ([0-9]+) s", line)))
            closing = time.monotonic() if line.startswith("Learning curves") else closing
            peak = max(peak, megabytes)
        ended, finished = time.monotonic(), load_run(f"{scratch}/run")
        rows = finished.metrics

    def spent(*names: str) -> float:
        return sum(row.get(f"{name}_seconds", 0) for row in rows for name in names)

    phases = {"selfplay": spent("selfplay"), "updates": spent("train"), "compiling": compiling}
    phases |= {"measuring": spent("strength", "progress"), "closing_match": ended - closing}
    phases["other"] = ended - started - sum(phases.values())
    return finished.config, {"game": game, "seconds": ended - started, **phases, "megabytes": peak}


def _train(flags: list[str], environment: dict[str, str]) -> Iterator[tuple[str, float]]:
    """Each line that it prints, and its resident megabytes then."""
    command = [sys.executable, "-m", "rgsc_jax", "train", "--method=rgsc", *flags]
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as process:
        for line in process.stdout:
            yield line.decode(errors="replace"), process.memory_info().rss / 1e6
    if process.returncode:
        raise RunError(f"`rgsc {' '.join(command[3:])}` failed, so it cannot be measured.")
