"""A TPU slice that libtpu compiles for, with no TPU and no network."""

import importlib.util
import math
import os
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from rgsc_jax.base.errors import UsageError, unknown

_MAX_CHIPS = 8960


class Chip(NamedTuple):
    accelerator: str  # libtpu's name
    cores: int
    axes: int
    gibibytes: int


_CHIPS = {
    "v4": Chip("v4", 2, 3, 32),
    "v5e": Chip("v5litepod", 1, 2, 16),
    "v5p": Chip("v5p", 2, 3, 95),
    "v6e": Chip("v6e", 1, 2, 32),
}


@dataclass(frozen=True)
class Slice:
    name: str
    chip: Chip
    chips: int

    @classmethod
    def parse(cls, text: str) -> "Slice":
        name = text.strip().lower()
        kind, _, shape = name.partition(":")
        if kind not in _CHIPS:
            raise unknown(
                "TPU", kind, _CHIPS, f"A topology is like v5e:4x4, of {', '.join(_CHIPS)}."
            )
        chip = _CHIPS[kind]
        if not re.fullmatch("x".join(["[1-9][0-9]{0,3}"] * chip.axes), shape):
            example = "x".join("4" * chip.axes)
            raise UsageError(f"--topology {text[:100]!r} is not a shape like {kind}:{example}.")
        chips = math.prod(map(int, shape.split("x")))
        if chips > _MAX_CHIPS:
            raise UsageError(f"--topology {name} has over {_MAX_CHIPS} chips. Give a smaller one.")
        return cls(name, chip, chips)

    @property
    def chip_bytes(self) -> int:
        return self.chip.gibibytes * 2**30

    def prepare(self) -> None:
        """Keeps JAX off any real chip, and libtpu off the network. It must precede JAX's import."""
        if not importlib.util.find_spec("libtpu") and "TPU_LIBRARY_PATH" not in os.environ:
            raise UsageError('--topology needs the TPU compiler. Run `pip install ".[tpu]"`.')
        os.environ |= {
            "JAX_PLATFORMS": "cpu",
            "JAX_ENABLE_COMPILATION_CACHE": "false",  # such programs cannot be loaded again
            "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",  # XLA spends minutes on Python's call stacks
            "TPU_SKIP_MDS_QUERY": "1",
            "TPU_WORKER_HOSTNAMES": "localhost",
            "TPU_WORKER_ID": "0",
            "TPU_ACCELERATOR_TYPE": f"{self.chip.accelerator}-{self.chips * self.chip.cores}",
            "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",  # its lock guards chips, and we use none
        }
        os.environ.setdefault("TPU_LOG_DIR", "disabled")

    def devices(self) -> list[Any]:
        from jax.experimental import topologies

        try:
            return topologies.get_topology_desc(self.name, "tpu").devices
        except RuntimeError as error:
            cause = str(error).partition("\n")[0][:300].rstrip(".")
            raise UsageError(f"libtpu refuses --topology {self.name}: {cause}.") from None
