"""A sweep's runs as Slurm jobs, submitted by submitit. One that is interrupted goes on."""

import contextlib
import importlib.util
import math
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

from rgsc_jax.base import RunError, UsageError
from rgsc_jax.tools.studies.launchers import Job, start_logged

_STOPPED = (128 + signal.SIGTERM, -signal.SIGTERM)
_INTERRUPTED = {"PREEMPTED", "TIMEOUT", "NODE_FAIL", "BOOT_FAIL"}
_ENDED = {"CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "GONE"}
_LISTS = "setup", "teardown", "srun_args"
_RESULT_SECONDS = 90  # for which NFS may go on saying that a finished job's result is not there
_MOST_RESTARTS = 100
_LOOK_SECONDS = 2
_SHORTEST_PAUSE, _LONGEST_PAUSE = 5, 60
"""Between two questions to Slurm, each of which covers all jobs."""


class Slurm:
    def __init__(self, folder: Path, parameters: dict[str, Any], jobs: int | None) -> None:
        if not importlib.util.find_spec("submitit"):
            raise UsageError('--slurm needs submitit. Run `pip install ".[slurm]"`.')
        if not shutil.which("sbatch") or not shutil.which("srun"):
            raise UsageError("--slurm needs sbatch and srun. Run it on a cluster's login node.")
        import submitit

        minutes = as_minutes(parameters.get("time", 24 * 60))
        # The warning must leave time for an iteration.
        defaults = {"job_name": "rgsc", "signal_delay_s": min(600, 15 * minutes)}
        parameters |= {x: [parameters[x]] for x in _LISTS if isinstance(parameters.get(x), str)}
        # Some clusters queue a job again only if it asks for that.
        more = {"requeue": True} | parameters.get("additional_parameters", {})
        parameters = parameters | {"additional_parameters": more}
        self._executor = submitit.SlurmExecutor(folder, max_num_timeout=_MOST_RESTARTS)
        try:
            self._executor.update_parameters(**defaults | parameters | {"time": minutes})
        except ValueError as error:
            raise UsageError(f"[slurm]: {' '.join(str(error).split())[:600]}") from None
        several = any(parameters.get(name, 1) != 1 for name in ("nodes", "ntasks_per_node"))
        self._flags, self._limit = ["--distributed"] * several, jobs
        self.active: set[_SlurmJob] = set()
        self._states: dict[str, str] = {}
        self._started = self._asked = time.monotonic()

    def has_room(self) -> bool:
        return self._limit is None or len(self.active) < self._limit

    def start(self, command: list[str], log: Path) -> Job:
        flags = self._flags if command[:2] == ["rgsc_jax", "train"] else []
        job = _SlurmJob(self, _Task([*command, *flags], log))
        self.active.add(job)
        return job

    def stop(self) -> None:
        for job in self.active:
            job.submitted.cancel(check=False)

    def submit(self, task: "_Task") -> Any:
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        try:
            return self._executor.submit(task)
        except (FailedJobError, FailedSubmissionError) as error:
            raise RunError(f"sbatch refused it: {' '.join(str(error).split())[:300]}") from error

    def state_of(self, job_id: str, since: float) -> str | None:
        """None until Slurm has been asked after the time `since`."""
        now = time.monotonic()
        if now - self._asked > min(max((now - self._started) / 4, _SHORTEST_PAUSE), _LONGEST_PAUSE):
            self._states, self._asked = _states([x.submitted.job_id for x in self.active]), now
        return self._states.get(job_id, "UNKNOWN") if self._asked > since else None


def asks_for_gpus(parameters: dict[str, Any]) -> bool:
    return "gpu" in str({k: x for k, x in parameters.items() if x and k != "partition"}).lower()


def as_minutes(limit: object) -> int:
    """Of Slurm's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S. submitit takes only the first."""
    found = re.fullmatch(r"(?:([0-9]{1,4})-)?([0-9]{1,7}(?::[0-9]{1,2}){0,2})", str(limit).strip())
    if not found or not re.search("[1-9]", found[0]):
        raise UsageError(f'[slurm]: time must be minutes, or like "24:00:00", not {limit!r}.')
    parts = list(map(int, found[2].split(":")))
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    seconds = int(found[1] or 0) * 86400 + sum(x * y for x, y in zip(parts, units, strict=False))
    return math.ceil(seconds / 60)


class _Task:
    """What submitit calls on the node."""

    def __init__(self, command: list[str], log: Path) -> None:
        self.command, self.log = command, log

    def __call__(self) -> int:
        """Training saves before submitit hears of Slurm's warning, and queues the job again."""
        # Slurm warns every process of the task, and that would kill one that did not ignore it.
        requeue: Any = signal.signal(signal.SIGUSR2, signal.SIG_IGN)
        process, received = start_logged(self.command, self.log, {}), set()

        def pass_on(number: int, frame: object) -> None:
            received.add(number)
            process.terminate()

        signal.signal(signal.SIGTERM, pass_on)
        signal.signal(signal.SIGUSR2, pass_on)
        status = process.wait()
        if status in _STOPPED and signal.SIGUSR2 in received:
            requeue(signal.SIGUSR2)
        return status

    def checkpoint(self) -> Any:
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


class _SlurmJob:
    def __init__(self, slurm: Slurm, task: _Task) -> None:
        self._slurm, self._task, self._restarts = slurm, task, 0
        self._looked = 0.0
        self._submit()

    def poll(self) -> int | None:
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return None
        self._looked = time.monotonic()
        try:
            status = self._status()
        except (RunError, RuntimeError) as error:  # submitit raises that for a task that did
            status = self._fail(_cause_in(str(error)))
        if status is not None:
            self._slurm.active.discard(self)
        return status

    def _submit(self) -> None:
        self.submitted = self._slurm.submit(self._task)
        self._changed = time.monotonic()
        self._result: int | None = None
        self._ended = 0.0

    def _status(self) -> int | None:
        job = self.submitted
        first = job.task(0) if job.num_tasks > 1 else job  # all processes end alike
        if self._result is None and first.paths.result_pickle.exists():
            self._result, self._changed = int(first.result()), time.monotonic()
        if self._result is not None and self._result not in _STOPPED:
            return self._result
        state = self._slurm.state_of(job.job_id, since=self._changed)
        saved_itself = self._result and state not in (None, "CANCELLED", "COMPLETING")
        if state in _INTERRUPTED or saved_itself:
            self._restarts += 1
            if self._restarts > _MOST_RESTARTS:
                return self._fail(f"it was interrupted {_MOST_RESTARTS} times")
            job.cancel(check=False)  # in case Slurm has queued it again itself
            self._submit()
        elif state in _ENDED:
            # Its result may still be on its way through a network file system.
            patience = _RESULT_SECONDS * (state in ("COMPLETED", "GONE"))
            if self._ended and time.monotonic() >= self._ended + patience:
                return self._fail(f"job {job.job_id} ended as {state}")
            self._ended, self._changed = self._ended or time.monotonic(), time.monotonic()
        return None

    def _fail(self, cause: str) -> int:
        with self._task.log.open("a") as file:
            print(f"rgsc: error: Slurm: {cause}", file=file)
        return 1


def _cause_in(message: str) -> str:
    """The last exception in the traceback that submitit quotes."""
    return (re.findall(r"(?m)^[\w.]+(?:Error|Exception)\b.*", message) or [message])[-1][:300]


def _states(job_ids: list[str]) -> dict[str, str]:
    """From the accounts, if there are any, and the queue. A job that has left both is GONE."""
    states = _ask("sacct", "-o", "JobID,State", "--parsable2", "-j", ",".join(job_ids)) or {}
    if not states.keys() >= {*job_ids}:
        queued = _ask("squeue", "--me", "--noheader", "--states=all", "--format=%i|%T")
        return states if queued is None else dict.fromkeys(job_ids, "GONE") | queued | states
    return states


def _ask(*command: str) -> dict[str, str] | None:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        text = subprocess.check_output(command, text=True, timeout=60, stderr=subprocess.DEVNULL)
        return dict(re.findall(r"(?m)^([0-9]+)\|([A-Z_]+)", text))
    return None
