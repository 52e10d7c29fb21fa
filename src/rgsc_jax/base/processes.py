"""How the processes of one run decide together. A single process is the simplest case.

Every process must call `gather`, `together` and `on_leader` in the same order.
"""

import functools
import json
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from rgsc_jax.base import runtime
from rgsc_jax.base.errors import RunError, UsageError

Result = TypeVar("Result")
_CHUNK = 4096


def is_leader() -> bool:
    """Whether this is the process that prints, and writes all but its share of a checkpoint."""
    return jax.process_index() == 0


def gather(value: Any) -> list[Any]:
    """Every process's JSON `value`, the leader's first."""
    if jax.process_count() == 1:
        return [value]
    _compile_alike()  # a gather is every run's first collective
    data = json.dumps(value).encode()
    longest = multihost_utils.process_allgather(np.int32(len(data))).max()
    # Whole chunks, so that few sizes are ever compiled.
    padded = np.frombuffer(data.ljust(longest + -longest % _CHUNK), np.uint8)
    return [json.loads(row.tobytes()) for row in multihost_utils.process_allgather(padded)]


def together(work: Callable[[], Result]) -> Result:
    """This process's result of `work`. If it fails in any process, it fails in all."""
    try:
        result = work()
    except (UsageError, RunError, OSError) as error:
        gather([isinstance(error, UsageError), str(error)])
        raise
    for index, failure in enumerate(gather(None)):
        if failure:
            usage, message = failure
            raise (UsageError if usage else RunError)(f"in process {index}: {message}")
    return result


def on_leader(work: Callable[[], Result]) -> Result:
    """The JSON result of `work`, which the leader alone does."""
    return gather(together(work if is_leader() else lambda: None))[0]


def check_same(values: dict[str, Any]) -> None:
    """Refuses, in every process, values that are not the leader's."""
    first, *others = gather(values)
    for index, other in enumerate(others, start=1):
        differences = [
            f"{name} is {first.get(name)} in process 0 and {other.get(name)} in process {index}"
            for name in first | other
            if first.get(name) != other.get(name)
        ]
        if differences:
            listing = "; ".join(differences)
            raise UsageError(f"the hosts differ: {listing}. Run the same command on each.")


@functools.cache
def _compile_alike() -> None:
    """Makes all processes compile the same programs, whatever their caches and call stacks.

    From jax 0.12, CPU processes match their collectives by a fingerprint of the program that covers
    those stacks. If one process came by other calls, or had the program in its cache, all hang.
    """
    if runtime.backend() == "cpu":
        jax.config.update("jax_traceback_in_locations_limit", 0)
        # Otherwise the cache could answer with a program that has its stacks.
        jax.config.update("jax_compilation_cache_include_metadata_in_key", True)
    if runtime.backend() == "gpu":
        # GPU hosts share the tuning of a program. Only process 0 writes the cache, so with separate
        # home folders it alone would skip a compilation, and the others would wait for ever.
        runtime.drop_default_cache()
