import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def test_a_run_in_a_bucket_trains_is_killed_resumes_in_two_processes_and_plays():
    isolated = ["unshare", "--net", *["--map-root-user"] * (os.getuid() != 0), "sh", "-c"]
    loopback = "PATH=$PATH:/usr/sbin:/sbin ip link set lo up"
    usable = shutil.which("unshare") and not subprocess.run([*isolated, loopback]).returncode
    if not usable and not os.getenv("CI"):
        pytest.skip("it needs a network namespace of its own, and the `ip` command")
    command = [*isolated, f'{loopback} && exec "$0" -m tests.store.bucket', sys.executable]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr[-4000:]
    assert done.stdout.endswith("4 games played\n")
