"""Failures of training, each turned into its cause and what to do."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base.errors import RunError, first_line
from rgsc_jax.run.footprint import Footprint
from rgsc_jax.training.log import Metrics

_LOST_PEER = re.compile(
    r"UNAVAILABLE|DEADLINE_EXCEEDED|ABORTED|heartbeat|timed out|timeout|barrier|socket closed"
    r"|connection (closed|reset|refused)|broken pipe|remote process exit",
    re.IGNORECASE,
)


def check_finite(metrics: Metrics, learner: Any, when: str, kept: str) -> None:
    """It comes before each save, so that nothing is stored from a network that has diverged."""
    broken = [name for name, x in metrics.items() if x is not None and not math.isfinite(x)]
    # Numbers that large overflow in the next product.
    leaves = [x for x in jax.tree.leaves(jax.device_get(learner)) if x.dtype.kind == "f"]
    if not all((np.abs(x) < 1e18).all() for x in leaves):
        broken.append("the weights")
    if broken:
        raise RunError(
            f"training diverged {when}; not finite: {', '.join(broken)}. {kept} The same command "
            "with a lower --learner.learning-rate goes on from there."
        )


@contextlib.contextmanager
def explaining_failures(path: Path, footprint: Footprint) -> Iterator[None]:
    resume = f"resumes from the last checkpoint in {path}"
    try:
        yield
    except MemoryError as error:
        raise RunError(f"this host ran out of memory. Free some, and the run {resume}.") from error
    # JAX raises a ValueError when a program that it has run before fails.
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = first_line(error)
        if "RESOURCE_EXHAUSTED" in cause:
            raise RunError(f"a device ran out of memory ({cause}). {footprint.advice}") from error
        if jax.process_count() > 1 and _LOST_PEER.search(str(error)):
            raise RunError(
                f"another process has probably died ({cause}). Start all of them again, and the "
                f"run {resume}."
            ) from error
        if isinstance(error, jax.errors.JaxRuntimeError):
            raise RunError(f"XLA failed: {cause}. Mend that, and the run {resume}.") from error
        raise
