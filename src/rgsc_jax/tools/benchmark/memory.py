"""A training process's memory over many iterations, read from outside it. Free of JAX."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import psutil

from rgsc_jax.base.errors import RunError

_RUN = "train --game hex4 --method rgsc --preset smoke --no-final-match"


def memory(iterations: int) -> Iterator[dict[str, Any]]:
    """The resident memory of a `smoke` run, which saves and plays a match in every iteration."""
    marks = {max(1, iterations * tenths // 10) for tenths in (1, 4, 7, 10)}
    with tempfile.TemporaryDirectory() as scratch:
        # One more, so that the last reading is not of the picture that a finished run draws.
        flags = *_RUN.split(), f"--iterations={iterations + 1}", f"--out={scratch}"
        command = [sys.executable, "-m", "rgsc_jax", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            for line in process.stdout or ():
                if (found := re.match(rb" *([0-9]+)/", line)) and int(found[1]) in marks:
                    resident = psutil.Process(process.pid).memory_info().rss
                    yield {"iteration": int(found[1]), "megabytes": resident / 1e6}
    if process.returncode:
        raise RunError(f"`rgsc {_RUN}` failed, so its memory cannot be measured.")
