"""Accelerators that their real compilers compile for, with no hardware and no network."""

import importlib.util
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base import RunError, UsageError, unknown
from rgsc_jax.settings import Rule

_MAX_CHIPS = 8960
_COMPILE_ONLY = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_COMPILATION_CACHE": "false",  # such programs cannot be loaded again
}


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

    kind = "TPU"

    @classmethod
    def parse(cls, name: str) -> "Slice":
        kind, _, shape = name.partition(":")
        chip = _CHIPS[kind]
        if not re.fullmatch("x".join(["[1-9][0-9]{0,3}"] * chip.axes), shape):
            example = "x".join("4" * chip.axes)
            raise UsageError(f"--topology {name[:100]!r} is not a shape like {kind}:{example}.")
        chips = math.prod(map(int, shape.split("x")))
        if chips > _MAX_CHIPS:
            raise UsageError(f"--topology {name} has over {_MAX_CHIPS} chips. Give a smaller one.")
        return cls(name, chip, chips)

    @property
    def usable_bytes(self) -> int:
        return self.chip.gibibytes * 2**30

    def prepare(self) -> None:
        """Keeps JAX off any real chip, and libtpu off the network. It must precede JAX's import."""
        if not importlib.util.find_spec("libtpu") and "TPU_LIBRARY_PATH" not in os.environ:
            raise UsageError('--topology needs the TPU compiler. Run `pip install ".[tpu]"`.')
        os.environ |= _COMPILE_ONLY | {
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


class Card(NamedTuple):
    """NVIDIA's published figures."""

    capability: int
    processors: int
    float_units: int  # in each processor
    gigahertz: float
    shared_kibibytes: int  # in each processor
    cache_mebibytes: int
    gigabytes_per_second: int
    gibibytes: int = 80


_CARDS = {
    "a100": Card(8, 108, 64, 1.41, 164, 40, 2039),
    "a100-40gb": Card(8, 108, 64, 1.41, 164, 40, 1555, 40),
    "h100": Card(9, 132, 128, 1.98, 228, 50, 3350),
}


@dataclass(frozen=True)
class Gpus:
    name: str
    card: Card
    chips: int
    kind = "GPU"

    @property
    def usable_bytes(self) -> int:
        """What `train` is given there: JAX takes three quarters of a card, unless it is told."""
        for name in ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"):
            if os.getenv(name):
                share = Rule(0.75, "", 0, math.inf, True).parse(name, os.environ[name])
                return int(share * self.card.gibibytes * 2**30)
        return self.card.gibibytes * 2**30 * 3 // 4

    @classmethod
    def parse(cls, name: str) -> "Gpus":
        kind, colon, count = name.partition(":")
        if colon and not re.fullmatch("[1-9][0-9]{0,3}", count):
            forms = f"{kind}, or {kind}:8 for eight"
            raise UsageError(f"--topology {name[:100]!r} is not like {forms}.")
        return cls(name, _CARDS[kind], int(count or 1))

    def prepare(self) -> None:
        """It must precede JAX's import."""
        plugin = any(importlib.util.find_spec(f"jax_cuda{x}_plugin") for x in (12, 13))
        nvidia = importlib.util.find_spec("nvidia")
        places = (nvidia and nvidia.submodule_search_locations) or []
        assemblers = [x for place in places for x in Path(place).glob("*/bin/ptxas")]
        if not plugin or not assemblers:
            raise UsageError('--topology needs the CUDA compiler. Run `pip install ".[cuda12]"`.')
        flags = (
            f"--xla_gpu_cuda_data_dir={assemblers[0].parents[1]}",
            # Both choose among kernels by running them.
            "--xla_gpu_autotune_level=0",
            "--xla_gpu_enable_triton_gemm=false",
        )
        every_flag = " ".join([os.getenv("XLA_FLAGS", ""), *flags]).strip()
        os.environ |= _COMPILE_ONLY | {"XLA_FLAGS": every_flag}

    def devices(self) -> list[Any]:
        # JAX's public way to a topology takes CUDA only where a GPU is present.
        bridge: Any = importlib.import_module("jax._src.xla_bridge")
        try:
            bridge._discover_and_register_pjrt_plugins()
            make = bridge._topology_factories["cuda"]
            topology = make("", target_config=self._description(), topology=f"1x1x{self.chips}")
            return topology._make_compile_only_devices()
        except (AttributeError, KeyError, RuntimeError) as error:
            cause = repr(error).partition("\n")[0][:300]
            raise RunError(f"this JAX cannot compile for an absent GPU: {cause}.") from error

    def _description(self) -> str:
        """As text of XLA's GpuTargetConfigProto."""
        card = self.card
        device = {
            "core_count": card.processors,
            "fpus_per_core": card.float_units,
            "clock_rate_ghz": card.gigahertz,
            "device_memory_size": card.gibibytes * 2**30,
            "memory_bandwidth": card.gigabytes_per_second * 10**9,
            "l2_cache_size": card.cache_mebibytes * 2**20,
            "shared_memory_per_core": card.shared_kibibytes * 2**10,
            "shared_memory_per_block_optin": (card.shared_kibibytes - 1) * 2**10,
            "shared_memory_per_block": 48 * 2**10,
            "threads_per_warp": 32,
            **{f"threads_per_{x}_limit": n for x, n in (("block", 1024), ("core", 2048))},
            **{f"registers_per_{x}_limit": 2**16 for x in ("block", "core")},
            **{f"block_dim_limit_{x}": 2 ** (31 if x == "x" else 16) - 1 for x in "xyz"},
            "cuda_compute_capability": f"{{ major: {card.capability} }}",
        }
        fields = " ".join(f"{name}: {value}" for name, value in device.items())
        platform = 'platform_name: "CUDA" dnn_version_info { major: 9 }'
        return f"{platform} gpu_device_info {{ {fields} }}"


Target = Slice | Gpus


def parse_topology(text: str) -> Target:
    name = text.strip().lower()
    kind = name.partition(":")[0]
    if kind not in _CHIPS | _CARDS:
        listing = f"A topology is like v5e:4x4 or a100:8, of {', '.join(_CHIPS | _CARDS)}."
        raise unknown("accelerator", kind, _CHIPS | _CARDS, listing)
    return Gpus.parse(name) if kind in _CARDS else Slice.parse(name)
