"""Joining the other processes of a run, and leaving them."""

import os
import socket
import sys
import threading
from collections.abc import Callable

import jax
import numpy as np

from rgsc_jax.base import RunError, UsageError, runtime  # noqa: F401 - it sets JAX up
from rgsc_jax.run.peers import Peers, own_gpus

_FAREWELL_SECONDS = 5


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
