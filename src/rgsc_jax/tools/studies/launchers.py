"""What starts a sweep's runs, and the launcher that runs them on this machine."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from rgsc_jax.base import UsageError, hardware, interrupts
from rgsc_jax.tools.studies import worker

Item = TypeVar("Item")


class Job(Protocol):
    def poll(self) -> int | None:
        """Its exit status, once it has one."""


class Launcher(Protocol):
    def has_room(self) -> bool: ...

    def start(self, command: list[str], log: Path) -> Job:
        """The command is a Python module and its arguments."""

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
            for name in ("TPU_CHIPS_PER_PROCESS_BOUNDS", "TPU_PROCESS_BOUNDS"):
                environment[name] = "1,1,1"
        result.append(Share(_part(cores, job, jobs) if cores else [], environment))
    return result


def _part(items: Sequence[Item], job: int, jobs: int) -> list[Item]:
    size = max(1, len(items) // jobs)
    start = job * size % len(items)
    return list(items[start : start + size])


class Local:
    """Each share of the machine has one worker, which is replaced if a job fails in it."""

    def __init__(self, jobs: int) -> None:
        # macOS cannot pin a process.
        self._cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        self._shares = shares(jobs, self._cores, hardware.gpus(), hardware.tpu_chips())
        self._workers: dict[int, subprocess.Popen] = {}
        self._jobs: dict[int, _LocalJob] = {}

    def has_room(self) -> bool:
        return bool(self._free())

    def start(self, command: list[str], log: Path) -> Job:
        slot = self._free()[0]
        if slot not in self._workers or self._workers[slot].poll() is not None:
            self._end(slot)
            self._workers[slot] = self._new_worker(self._shares[slot], log)
        self._jobs[slot] = _LocalJob(self._workers[slot], [str(log), *command])
        return self._jobs[slot]

    def stop(self) -> None:
        for slot, job in self._jobs.items():
            if job.poll() is None:
                self._workers[slot].terminate()
        for slot in list(self._workers):
            self._end(slot)

    def _free(self) -> list[int]:
        busy = {slot for slot, job in self._jobs.items() if job.poll() is None}
        return [slot for slot in range(len(self._shares)) if slot not in busy]

    def _new_worker(self, share: Share, log: Path) -> subprocess.Popen:
        # A child inherits this thread's cores, and so has them before it starts any thread.
        self._pin(share.cores)
        try:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            return start_logged([worker.__name__], log, share.environment, **pipes)
        finally:
            self._pin(self._cores)

    def _end(self, slot: int) -> None:
        if slot in self._workers:
            self._workers.pop(slot).communicate()  # it ends with its input

    def _pin(self, cores: list[int]) -> None:
        if cores:
            os.sched_setaffinity(0, cores)


class _LocalJob:
    def __init__(self, process: Any, request: list[str]) -> None:
        self._status: int | None = None
        threading.Thread(target=self._run, args=(process, request), daemon=True).start()

    def poll(self) -> int | None:
        return self._status

    def _run(self, process: Any, request: list[str]) -> None:
        answer = b""
        with contextlib.suppress(OSError, ValueError):  # the worker has died, or is being ended
            process.stdin.write(f"{json.dumps(request)}\n".encode())
            answer = process.stdout.readline()
        self._status = 0 if answer else process.wait() or 1


def start_logged(
    command: list[str], log: Path, environment: dict[str, str], **streams: Any
) -> subprocess.Popen:
    with log.open("ab") as file:
        usual: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        whole = os.environ | environment | {interrupts.PARENT: str(os.getpid())}
        return subprocess.Popen([sys.executable, "-m", *command], env=whole, **usual | streams)
