"""The processes of one run: joining them, and deciding together. One process is a cluster of one.

Every process must call `gather`, `together` and `on_leader` in the same order.
"""

import functools
import json
import os
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from rgsc_jax.base import runtime
from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.settings.peers import Peers, own_gpus

Result = TypeVar("Result")

_FAREWELL_SECONDS = 5
_CHUNK = 4096


def join(peers: Peers) -> None:
    """Connects to the other processes. It must come before anything starts JAX."""
    # Its handler would take SIGTERM, and stop only the runs that ask it.
    jax.config.update("jax_enable_preemption_service", False)
    _check_port(peers)
    # JAX's own time limit aborts the process with a stack trace, so ours comes first.
    deadline = _exit_after(peers.timeout, status=1, explain=lambda: _why_not_met(peers))
    try:
        jax.distributed.initialize(
            peers.coordinator,
            peers.count,
            peers.index,
            local_device_ids=own_gpus(os.environ) if peers.detect else None,
            cluster_detection_method=None if peers.detect else "deactivate",
            initialization_timeout=peers.timeout + 30,
            heartbeat_timeout_seconds=min(peers.timeout, 100),
            coordinator_bind_address=peers.coordinator if peers.on_loopback else None,
        )
        counts = np.bincount([device.process_index for device in jax.devices()])
    except (ValueError, RuntimeError) as error:
        cause = str(error).partition("\n")[0][:300].rstrip(".")
        if "coordinator_address should be defined" in cause:
            raise UsageError(
                "--distributed found no cluster. Give --coordinator, --num-processes and "
                "--process-id."
            ) from None
        raise RunError(f"this process cannot join the others: {cause}.") from error
    finally:
        deadline.cancel()
    if len(set(counts)) > 1:
        raise UsageError(
            f"the processes have {', '.join(map(str, counts))} devices. Give each the same "
            "number, with CUDA_VISIBLE_DEVICES or JAX_NUM_CPU_DEVICES."
        )


def _check_port(peers: Peers) -> None:
    """The others would talk to whatever holds the port, and this process would wait for them."""
    if peers.coordinator and peers.index == 0:
        port = int(peers.coordinator.rpartition(":")[2])
        try:
            socket.create_server(("127.0.0.1" if peers.on_loopback else "", port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise UsageError(f"cannot listen on port {port}: {cause}. Give another.") from None


def _why_not_met(peers: Peers) -> str:
    where = f" at {peers.coordinator}" if peers.coordinator else ""
    mend = (
        "Start the command on every host, each with its own process id, and check that the "
        "coordinator's port is open. --peer-timeout waits longer."
    )
    if peers.coordinator:
        try:
            socket.getaddrinfo(peers.coordinator.rpartition(":")[0].strip("[]"), None)
        except OSError as error:
            mend = f"That host's name cannot be looked up: {error.strerror}."
    return f"rgsc: error: the processes did not all meet{where} within {peers.timeout} s. {mend}"


def leave(status: int) -> None:
    """Bounds a failed process's exit, at which JAX waits for peers that may never come."""
    _exit_after(_FAREWELL_SECONDS, status)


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
            raise UsageError(
                f"the hosts differ: {'; '.join(differences)}. Run the same command on each."
            )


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


def _exit_after(
    seconds: float, status: int, explain: Callable[[], str] | None = None
) -> threading.Timer:
    def end() -> None:
        if explain:
            print(explain(), file=sys.stderr, flush=True)
        os._exit(status)

    timer = threading.Timer(seconds, end)
    timer.daemon = True
    timer.start()
    return timer
