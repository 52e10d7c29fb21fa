"""Slurm's states, from stand-ins that follow its manual. `real_slurm.py` has a real one."""

import os
import time

import pytest

from rgsc_jax import UsageError
from rgsc_jax.tools.studies import slurm
from rgsc_jax.tools.studies.slurm import Slurm, as_minutes, asks_for_gpus

PROGRAMS = {
    # A job's id is the number of submissions so far. It runs only if the file `run` exists.
    "sbatch": """echo >> submissions; id=$(wc -l < submissions); cp "$1" script
        [ -e run ] && SLURM_JOB_ID=$id bash "$1" >/dev/null 2>&1 &
        echo Submitted batch job $id""",
    "srun": 'while [ "$1" != -u ]; do python=$1; shift; done; exec "$python" "$@"',
    "sacct": "echo >> questions; echo 'JobID|State'; cat states",
    "squeue": "cat queue",
    "scancel": 'echo "$@" >> cancelled',
}


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    for name, text in PROGRAMS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "states").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "_LOOK_SECONDS", 0)
    return tmp_path


def lines(path):
    return path.read_text().count("\n") if path.exists() else 0


@pytest.mark.parametrize(
    ("state", "status", "submissions"),
    [
        ("SUSPENDED", None, 1),
        ("REQUEUED", None, 1),
        ("COMPLETING", None, 1),
        ("PREEMPTED", None, 2),
        ("TIMEOUT", None, 2),
        ("CANCELLED by 0", 1, 1),
        ("OUT_OF_MEMORY", 1, 1),
    ],
)
def test_each_state_is_waited_on_or_resumed_or_reported(
    cluster, monkeypatch, state, status, submissions
):
    monkeypatch.setattr(slurm, "_LONGEST_PAUSE", 0)
    job = Slurm(cluster / "jobs", {}, None).start(["true"], cluster / "log")
    (cluster / "states").write_text(f"1|{state}\n1.batch|FAILED\n")
    assert [job.poll(), job.poll()][-1] == status
    assert lines(cluster / "submissions") == submissions


@pytest.mark.slow
def test_a_term_reaches_training_and_the_run_is_queued_again(cluster, monkeypatch):
    monkeypatch.setattr(slurm, "_LONGEST_PAUSE", 0)
    (cluster / "run").touch()
    script = "[ -e saved ] && exit; trap 'touch saved; exit 143' TERM; "
    # A real Slurm sends its warning, USR2, to the training process too.
    script += "kill -USR2 $$; sleep 2; kill $PPID; sleep 99 & wait"
    (cluster / "as_shell.py").write_text(f"import os; os.execlp('sh', 'sh', '-c', {script!r})")
    monkeypatch.setenv("PYTHONPATH", str(cluster))
    job = Slurm(cluster / "jobs", {}, None).start(["as_shell"], cluster / "log")
    deadline = time.monotonic() + 300
    while (status := job.poll()) is None:
        assert time.monotonic() < deadline
        time.sleep(0.2)
    assert (status, lines(cluster / "submissions"), (cluster / "saved").exists()) == (0, 2, True)


def test_many_jobs_share_one_question_and_several_nodes_share_one_run(cluster, monkeypatch):
    monkeypatch.setattr(slurm, "_SHORTEST_PAUSE", 60)
    launcher = Slurm(cluster / "jobs", {"nodes": 2, "time": "24:00:00"}, None)
    jobs = [launcher.start(["rgsc_jax", "train"], cluster / "log") for _ in range(5)]
    later = time.monotonic() + 61
    monkeypatch.setattr(slurm.time, "monotonic", lambda: later)
    assert {job.poll() for job in jobs * 20} == {None}
    assert lines(cluster / "questions") == 1
    assert "--time=1440" in (cluster / "script").read_text()
    assert b"--distributed" in (cluster / "jobs/1_submitted.pkl").read_bytes()


def test_slurms_forms_of_time():
    forms = [90, "90", "1:30", "24:00:00", "2-1", "1-0:30", "1-00:00:01"]
    assert list(map(as_minutes, forms)) == [90, 90, 2, 1440, 2940, 1470, 1441]
    with pytest.raises(UsageError, match="time must be minutes"):
        as_minutes("a day")


def test_a_partitions_name_is_no_request_for_a_gpu():
    tables = [{"partition": "gpu"}, {"gpus_per_node": 0}, {"gpus_per_node": 1}, {"gres": "gpu:1"}]
    assert list(map(asks_for_gpus, tables)) == [False, False, True, True]


def test_without_accounts_a_job_that_has_left_the_queue_ends(cluster, monkeypatch):
    monkeypatch.setattr(slurm, "_LONGEST_PAUSE", 0)
    monkeypatch.setattr(slurm, "_RESULT_SECONDS", 0)
    job = Slurm(cluster / "jobs", {}, None).start(["true"], cluster / "log")
    (cluster / "queue").write_text("1|RUNNING\n")
    assert [job.poll() for _ in range(3)] == [None] * 3
    (cluster / "queue").write_text("")
    assert [job.poll(), job.poll()] == [None, 1]


def test_a_job_may_be_queued_again_and_a_string_is_one_item(cluster):
    Slurm(cluster / "jobs", {"setup": "module load cuda"}, None).start(["true"], cluster / "log")
    script = (cluster / "script").read_text().splitlines()
    assert {"#SBATCH --requeue", "module load cuda"} <= {*script}
