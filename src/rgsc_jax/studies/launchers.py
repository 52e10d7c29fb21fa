"""Where a sweep's runs go: processes on this machine, or Slurm jobs."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from rgsc_jax.base.errors import RunError, UsageError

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
        self._shares = shares(jobs, self._cores, _gpus(), _tpus())
        self._processes: dict[int, subprocess.Popen] = {}

    def has_room(self) -> bool:
        return bool(self._free())

    def start(self, command: list[str], log: Path) -> Job:
        slot = self._free()[0]
        cores, environment = self._shares[slot]
        # A child inherits this thread's cores, and so has them before it starts any thread.
        self._pin(cores)
        try:
            self._processes[slot] = _start_logged(command, log, environment)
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


class Slurm:
    """One job per run. A job that is preempted or out of time is queued again, and resumes."""

    def __init__(self, folder: Path, parameters: dict[str, Any], jobs: int | None) -> None:
        if not importlib.util.find_spec("submitit"):
            raise UsageError('--slurm needs submitit. Run `pip install ".[slurm]"`.')
        if not shutil.which("sbatch") or not shutil.which("srun"):
            raise UsageError("--slurm needs sbatch and srun. Run it on a cluster's login node.")
        import submitit

        self._executor = submitit.SlurmExecutor(folder, max_num_timeout=100)
        try:
            self._executor.update_parameters(**{"job_name": "rgsc", "time": 24 * 60} | parameters)
        except ValueError as error:
            raise UsageError(f"[slurm]: {' '.join(str(error).split())[:600]}") from None
        self._limit, self._jobs = jobs, list[_SlurmJob]()

    def has_room(self) -> bool:
        return self._limit is None or sum(job.poll() is None for job in self._jobs) < self._limit

    def start(self, command: list[str], log: Path) -> Job:
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        try:
            self._jobs.append(_SlurmJob(self._executor.submit(_Task(command, log)), log))
        except (FailedJobError, FailedSubmissionError) as error:
            raise RunError(f"sbatch refused it: {' '.join(str(error).split())[:300]}") from error
        return self._jobs[-1]

    def stop(self) -> None:
        for job in self._jobs:
            if job.poll() is None:
                job.job.cancel(check=False)


class _Task:
    """What submitit calls on the node."""

    def __init__(self, command: list[str], log: Path) -> None:
        self.command, self.log = command, log

    def __call__(self) -> int:
        return _start_logged(self.command, self.log, {}).wait()

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


class _SlurmJob:
    def __init__(self, job: Any, log: Path) -> None:
        self.job, self._log = job, log
        self._status: int | None = None

    def poll(self) -> int | None:
        if self._status is None and self.job.done():
            try:
                self._status = int(self.job.result())
            except RuntimeError as error:  # cancelled, out of memory, or its node failed
                self._status = 1
                with self._log.open("a") as file:
                    print(f"rgsc: error: Slurm: {' '.join(str(error).split())[:300]}", file=file)
        return self._status


def _start_logged(command: list[str], log: Path, environment: dict[str, str]) -> subprocess.Popen:
    with log.open("ab") as file:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | environment,
        )


def _gpus() -> list[str]:
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [name for name in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if name]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=60).split()
    return []


def _tpus() -> list[str]:
    if "TPU_VISIBLE_CHIPS" in os.environ:
        return [name for name in os.environ["TPU_VISIBLE_CHIPS"].split(",") if name]
    if not importlib.util.find_spec("libtpu"):
        return []
    chips = list(Path("/dev").glob("accel[0-9]*")) or list(Path("/dev/vfio").glob("[0-9]*"))
    return [str(index) for index in range(len(chips))]
