"""Process-wide JAX set-up: the compilation cache, and CPU cores as devices.

It must precede JAX's start, so importing this module does it, and whatever can start JAX imports
this module first: `games`, which alone imports Pgx, and the code that asks for devices.
"""

import contextlib
import os
from pathlib import Path
from typing import Any

import jax
import jax.extend
from jax.experimental.compilation_cache import compilation_cache

from rgsc_jax.base.errors import first_line

_MAX_CPU_DEVICES = 16


def _set_up() -> bool:
    """Sets what the user has left unset. Returns whether it split the CPU into devices.

    XLA runs a game step or a small convolution on one core, so one device per core is the way
    to use them all. That can only be set before JAX starts, which importing Pgx does.
    """
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        _use_default_cache()
    if "JAX_TRACEBACK_IN_LOCATIONS_LIMIT" not in os.environ:
        # With Python's call stacks in it, self-play takes the TPU compiler many times as long.
        jax.config.update("jax_traceback_in_locations_limit", 0)
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if chosen or jax.config.jax_num_cpu_devices >= 0:  # type: ignore[attr-defined]
        return False
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        jax.config.update("jax_num_cpu_devices", min(cores or 1, _MAX_CPU_DEVICES))
    except RuntimeError:  # the caller's program has already started JAX
        return False
    return True


def backend() -> str:
    """The kind of device that JAX found: cpu, gpu or tpu."""
    return jax.default_backend()


def devices_dividing(count: int) -> list[Any]:
    """As many of this process's devices as share `count` items evenly."""
    devices = jax.local_devices()
    return devices[: max(n for n in range(1, len(devices) + 1) if count % n == 0)]


def training_devices(workers: int) -> list[Any]:
    """From each process, as many devices as share its workers evenly."""
    processes = range(jax.process_count())
    if workers % len(processes):
        return jax.devices()
    share = len(devices_dividing(workers // len(processes)))
    return [device for index in processes for device in jax.local_devices(index)[:share]]


def device_multiple() -> int:
    """What the number of workers must be a multiple of, to use all that the user has."""
    return jax.process_count() if _CPU_IS_SPLIT and backend() == "cpu" else jax.device_count()


def start_as_guest() -> str | None:
    """Starts JAX beside a run that may hold the accelerator. It returns why it took the CPU."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        jax.devices()
    except RuntimeError as error:
        jax.config.update("jax_platforms", "cpu")
        jax.extend.backend.clear_backends()
        return first_line(error)
    return None


def drop_default_cache() -> None:
    """A cache that the user has chosen stays."""
    if jax.config.jax_compilation_cache_dir == _default_cache():  # type: ignore[attr-defined]
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()


def _default_cache() -> str:
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 - Path's own fails without a home
    return str(Path(os.environ.get("XDG_CACHE_HOME") or home, "rgsc-jax"))


def _use_default_cache() -> None:
    cache = Path(_default_cache())
    with contextlib.suppress(OSError):  # a read-only or missing home costs only compile time
        if not str(cache).startswith("~"):
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


_CPU_IS_SPLIT = _set_up()
