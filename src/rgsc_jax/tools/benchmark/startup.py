"""Start-up, timed from outside the process. Free of JAX."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from rgsc_jax.base.errors import RunError


def startup(games: list[str], preset: str | None, workers: int | None) -> Iterator[dict[str, Any]]:
    """Seconds from the command until the first iteration starts, and for `rgsc --help`."""
    for game in games:
        with tempfile.TemporaryDirectory() as scratch:
            flags = ["train", "--game", game, "--method", "rgsc"]
            flags += ["--preset", preset] if preset else []
            flags += ["--workers", str(workers)] if workers else []
            seconds = {
                f"{cache}_seconds": _seconds_until(
                    "Compiled", [*flags, "--out", f"{scratch}/{cache}"], scratch
                )
                for cache in ("cold", "warm")
            }
            yield {
                "game": game,
                **seconds,
                "help_seconds": _seconds_until("usage", ["--help"], scratch),
            }


def _seconds_until(word: str, flags: list[str], scratch: str) -> float:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{scratch}/cache"}
    started, command = time.perf_counter(), [sys.executable, "-m", "rgsc_jax", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        reached = any(line.startswith(word.encode()) for line in process.stdout or ())
        seconds = time.perf_counter() - started
        process.kill()
    if not reached:
        raise RunError(f"`rgsc {' '.join(flags)}` ended early, so its start-up cannot be timed.")
    return seconds
