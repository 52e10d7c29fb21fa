"""What starts a sweep's runs, and the launcher that runs them on this machine."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from rgsc_jax.base import hardware, interrupts
from rgsc_jax.base.errors import UsageError

Item = TypeVar("Item")


class Job(Protocol):
    def poll(self) -> int | None:
        """Its exit status, once it has one."""


class Launcher(Protocol):
    def has_room(self) -> bool: ...

    def start(self, command: list[str], log: Path) -> Job: ...

    def stop(self) -> None:
        """Asks the jobs that still run to save and end."""


class Share(NamedTuple):
    cores: list[int]
    environment: dict[str, str]


def shares(
    jobs: int, cores: Sequence[int], gpus: Sequence[str], tpus: Sequence[str]
) -> list[Share]:
    """The machine, cut into equal parts. With more jobs than cores or GPUs, they take turns."""
    if 0 < len(tpus) < jobs:
        raise UsageError(f"a TPU chip serves one process, so --jobs is at most {len(tpus)} here.")
    result = []
    for job in range(jobs):
        environment = {}
        if gpus:
            environment["CUDA_VISIBLE_DEVICES"] = ",".join(_part(gpus, job, jobs))
        if 0 < len(gpus) < jobs:
            environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        if tpus and jobs > 1:
            environment["TPU_VISIBLE_CHIPS"] = tpus[job]
            environment["TPU_CHIPS_PER_PROCESS_BOUNDS"] = environment["TPU_PROCESS_BOUNDS"] = (
                "1,1,1"
            )
        result.append(Share(_part(cores, job, jobs) if cores else [], environment))
    return result


def _part(items: Sequence[Item], job: int, jobs: int) -> list[Item]:
    size = max(1, len(items) // jobs)
    start = job * size % len(items)
    return list(items[start : start + size])


class Local:
    def __init__(self, jobs: int) -> None:
        # macOS cannot pin a process.
        self._cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        self._shares = shares(jobs, self._cores, hardware.gpus(), hardware.tpu_chips())
        self._processes: dict[int, subprocess.Popen] = {}

    def has_room(self) -> bool:
        return bool(self._free())

    def start(self, command: list[str], log: Path) -> Job:
        slot = self._free()[0]
        cores, environment = self._shares[slot]
        # A child inherits this thread's cores, and so has them before it starts any thread.
        self._pin(cores)
        try:
            self._processes[slot] = start_logged(command, log, environment)
        finally:
            self._pin(self._cores)
        return self._processes[slot]

    def stop(self) -> None:
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            process.wait()

    def _free(self) -> list[int]:
        busy = {slot for slot, process in self._processes.items() if process.poll() is None}
        return [slot for slot in range(len(self._shares)) if slot not in busy]

    def _pin(self, cores: list[int]) -> None:
        if cores:
            os.sched_setaffinity(0, cores)


def start_logged(command: list[str], log: Path, environment: dict[str, str]) -> subprocess.Popen:
    with log.open("ab") as file:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | environment | {interrupts.PARENT: str(os.getpid())},
        )
