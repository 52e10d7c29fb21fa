"""How the processes of one run find each other. It is no setting of the run, and is not stored."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from rgsc_jax.base import UsageError
from rgsc_jax.settings import Rule

PEER_TIMEOUT = Rule(300, "seconds to wait for the other processes (300)", 1, 86_400)


@dataclass(frozen=True)
class Peers:
    detect: bool  # whether JAX may ask the machine's cluster for what is not given
    coordinator: str | None
    count: int | None
    index: int | None
    timeout: int = PEER_TIMEOUT.default

    def __post_init__(self) -> None:
        values = self.coordinator, self.count, self.index
        flags = dict(zip(("--coordinator", "--num-processes", "--process-id"), values, strict=True))
        missing = [flag for flag, value in flags.items() if value is None]
        if not self.detect and 0 < len(missing) < len(flags):
            advice = f"Add {' and '.join(missing)}, or --distributed."
            raise UsageError(f"{', '.join(flags)} go together. {advice}")
        if self.coordinator is not None:
            address = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", self.coordinator)
            if not address or not 0 < int(address[1]) < 2**16:
                given = self.coordinator[:100]
                raise UsageError(f"--coordinator must be HOST:PORT, as node0:8476, not {given!r}.")
        if self.count is not None and self.index is not None and self.index >= self.count:
            raise UsageError(
                f"--process-id counts from 0, so with {self.count} processes it is at most "
                f"{self.count - 1}, not {self.index}."
            )

    @property
    def wanted(self) -> bool:
        return self.detect or self.coordinator is not None

    @property
    def on_loopback(self) -> bool:
        return bool(re.match(r"(localhost|127(\.[0-9]+){3}|\[::1\]):", self.coordinator or ""))


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """This Slurm task's share of the GPUs that it sees. JAX would take one, by its number."""
    visible = len([x for x in environment.get("CUDA_VISIBLE_DEVICES", "").split(",") if x])
    if not visible or "SLURM_LOCALID" not in environment or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    layout = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE")
    groups = re.findall(r"([0-9]+)(?:\(x([0-9]+)\))?", layout or "")
    counts = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    if not counts:
        return None
    tasks = counts[min(int(environment.get("SLURM_NODEID", 0)), len(counts) - 1)]
    if "SLURM_GPUS_PER_TASK" in environment or visible < tasks:  # Slurm has shared them out
        return list(range(visible))
    share = visible // tasks
    return [int(environment["SLURM_LOCALID"]) * share + index for index in range(share)]
