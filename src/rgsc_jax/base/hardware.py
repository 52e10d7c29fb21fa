"""This machine's accelerators, found without starting JAX."""

import contextlib
import importlib.util
import os
import subprocess
from pathlib import Path


def gpus() -> list[str]:
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [name for name in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if name]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=60).split()
    return []


def tpu_chips() -> list[str]:
    if "TPU_VISIBLE_CHIPS" in os.environ:
        return [name for name in os.environ["TPU_VISIBLE_CHIPS"].split(",") if name]
    if not importlib.util.find_spec("libtpu"):
        return []
    chips = list(Path("/dev").glob("accel[0-9]*")) or list(Path("/dev/vfio").glob("[0-9]*"))
    return [str(index) for index in range(len(chips))]


def may_be_in_a_pod() -> bool:
    """Only a cloud's metadata may tell, so a TPU's host is taken to be one unless it says not."""
    asked = os.getenv("JAX_PLATFORMS", "")
    if asked and "tpu" not in asked:
        return False
    lists = [os.getenv(name, "") for name in ("TPU_WORKER_HOSTNAMES", "TPU_PROCESS_ADDRESSES")]
    bounds = os.getenv("TPU_PROCESS_BOUNDS") or os.getenv("TPU_HOST_BOUNDS") or ""
    if bounds == "1,1,1":
        return False
    if bounds or any("," in hosts for hosts in lists):
        return True
    return bool(tpu_chips()) and not (asked or any(lists))
