"""How the processes of one run find each other. It is no setting of the run, and is not stored."""

import re
from dataclasses import dataclass

from rgsc_jax.base.errors import UsageError
from rgsc_jax.settings.rule import Rule

PEER_TIMEOUT = Rule(300, "seconds to wait for the other processes (300)", 1, 86_400)


@dataclass(frozen=True)
class Peers:
    detect: bool  # whether JAX may ask the machine's cluster for what is not given
    coordinator: str | None
    count: int | None
    index: int | None
    timeout: int = PEER_TIMEOUT.default

    def __post_init__(self) -> None:
        flags = {
            "--coordinator": self.coordinator,
            "--num-processes": self.count,
            "--process-id": self.index,
        }
        missing = [flag for flag, value in flags.items() if value is None]
        if not self.detect and 0 < len(missing) < len(flags):
            raise UsageError(
                f"{', '.join(flags)} go together. Add {' and '.join(missing)}, or --distributed."
            )
        if self.coordinator is not None:
            address = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", self.coordinator)
            if not address or not 0 < int(address[1]) < 2**16:
                raise UsageError(
                    f"--coordinator must be HOST:PORT, such as node0:8476, not "
                    f"{self.coordinator[:100]!r}."
                )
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
