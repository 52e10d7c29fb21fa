"""Runs sweeps on a real Slurm of one node: two tasks in one run, a time-out, and a requeue.

It needs root, and Debian's slurm-wlm and iproute2. The cluster has no authentication, so give it a
network of its own: unshare -n python experiments/real_slurm.py
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rgsc_jax import load_run

CLUSTER = """
ClusterName=check
SlurmctldHost={host}(127.0.0.1)
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""
SWEEP = """
[base]
game = "hex3-noswap"
method = "rgsc"
preset = "smoke"
strength.opponent = "none"
{}
"""


def wait_until(condition, what, seconds=900):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Timed out: {what}")
        time.sleep(1)
    print(f"ok: {what}", flush=True)


@contextlib.contextmanager
def running(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


def sweep(folder, name, lines):
    (folder / f"{name}.toml").write_text(SWEEP.format(lines))
    flags = [folder / f"{name}.toml", "--slurm", "--out", folder / name]
    return running([sys.executable, "-m", "rgsc_jax", "sweep", *flags], folder / f"{name}.log")


def said(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def check_two_tasks(folder):
    with sweep(folder, "pair", "[slurm]\nntasks_per_node = 2") as process:
        wait_until(lambda: process.poll() is not None, "the sweep of two tasks ended")
    assert process.returncode == 0, (folder / "pair.log").read_text()
    assert "in 2 processes" in (folder / "pair/base/seed0.log").read_text()
    assert len(load_run(folder / "pair/base/seed0").metrics) == 3


def check_interruptions(folder):
    def count(words):
        log = folder / "long/base/seed0.log"
        return log.read_text().count(words) if log.exists() else 0

    lines = (
        'iterations = 100000\nsnapshot_every = 1000\n[slurm]\ntime = "3:00"\nsignal_delay_s = 60'
    )
    with sweep(folder, "long", lines):
        wait_until(lambda: count("Stopped after") == 1, "it saved before its time ran out")
        wait_until(lambda: count("Ready in") == 2, "it resumed")
        said("scontrol", "requeue", said("squeue", "--noheader", "--format=%i"))
        wait_until(lambda: count("Stopped after") == 2, "it saved when it was requeued")
        wait_until(lambda: count("Ready in") == 3, "it resumed again")
    wait_until(lambda: not said("squeue", "--noheader"), "no job outlived the sweep")
    done = [row["iteration"] for row in load_run(folder / "long/base/seed0").metrics]
    assert done == list(range(1, len(done) + 1))


def main():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit(__doc__)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Slurm resolves no name on a machine whose only address is 127.0.0.1.
    subprocess.run(["ip", "address", "replace", "127.0.0.2/8", "dev", "lo"], check=True)
    folder = Path(tempfile.mkdtemp(prefix="rgsc-slurm-"))
    print(f"The logs are in {folder}", flush=True)
    settings = folder / "slurm.conf"
    settings.write_text(CLUSTER.format(host=socket.gethostname().split(".")[0], folder=folder))
    os.environ["SLURM_CONF"] = str(settings)
    with (
        running(["slurmctld", "-D"], folder / "slurmctld.log"),
        running(["slurmd", "-D"], folder / "slurmd.log"),
    ):
        wait_until(lambda: said("sinfo", "--noheader", "--format=%t") == "idle", "Slurm is up", 60)
        check_two_tasks(folder)
        check_interruptions(folder)


if __name__ == "__main__":
    main()
