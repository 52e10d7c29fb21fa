"""The local launcher's workers, with a module that says where it runs."""

import os
import time

import pytest

from rgsc_jax.tools.studies.launchers import Local

MODULE = """
import os, sys, time
cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else []
print(os.getpid(), *sorted(cores), flush=True)
while sys.argv[1] == "wait" and not os.path.exists(sys.argv[2]):
    time.sleep(0.01)
if sys.argv[1] == "abort":
    os.abort()
sys.exit(3 if sys.argv[1] == "fail" else 0)
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    (tmp_path / "job.py").write_text(MODULE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


def status_of(job):
    deadline = time.monotonic() + 120
    while job.poll() is None and time.monotonic() < deadline:
        time.sleep(0.01)
    return job.poll()


def test_a_worker_lasts_until_a_job_fails_in_it(tmp_path):
    launcher, orders = Local(1), ["pass", "pass", "fail", "pass", "abort", "pass"]
    logs = [tmp_path / str(number) for number in range(len(orders))]
    ends = [status_of(launcher.start(["job", x], log)) for x, log in zip(orders, logs, strict=True)]
    launcher.stop()
    assert ends == [0, 0, 3, 0, -6, 0]
    assert all(len(log.read_text().splitlines()) == 1 for log in logs)
    ids = [log.read_text().split()[0] for log in logs]
    assert [ids.index(x) for x in ids] == [0, 0, 0, 3, 3, 5]


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux pins processes")
def test_each_local_job_is_pinned_to_its_own_cores(tmp_path):
    ours, launcher = os.sched_getaffinity(0), Local(2)
    jobs = [launcher.start(["job", "wait", "go"], tmp_path / name) for name in "ab"]
    assert not launcher.has_room()
    (tmp_path / "go").touch()
    assert list(map(status_of, jobs)) == [0, 0]
    launcher.stop()
    first, second = (set((tmp_path / name).read_text().split()[1:]) for name in "ab")
    assert len(first) == len(second) == max(1, len(ours) // 2)
    assert first.isdisjoint(second) or len(ours) == 1
    assert os.sched_getaffinity(0) == ours
