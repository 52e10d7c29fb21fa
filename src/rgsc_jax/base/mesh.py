"""The device mesh. Its one axis shards workers; one device is the mesh of size one."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.runtime import device_multiple, training_devices

SHARDED = PartitionSpec("workers")
REPLICATED = PartitionSpec()


def make_mesh(workers: int, devices: Sequence[Any] | None = None) -> Mesh:
    devices = devices or training_devices(workers)
    if workers % len(devices):
        raise UsageError(
            f"{workers} workers do not divide among {len(devices)} devices. Use a multiple of "
            f"{len(devices)}, such as --workers {workers + -workers % len(devices)}."
        )
    return Mesh(np.array(devices), ("workers",))


def is_cpu(mesh: Mesh) -> bool:
    return bool(mesh.devices.flat[0].platform == "cpu")


def jit(mesh: Mesh, function: Callable, seldom: bool = False, **options: Any) -> Any:
    """`jax.jit`, with the options that make compiling for a CPU quick.

    LLVM's usual level of optimising takes twice as long as its first, and gains a few percent in
    self-play alone. A program that `seldom` runs is not optimised at all.
    """
    wanted: dict[str, Any] = {"xla_backend_optimization_level": 0 if seldom else 1}
    if jax.__version__.startswith("0.10."):  # its older emitters compile sooner, and run as fast
        wanted["xla_cpu_use_fusion_emitters"] = False
    wanted = {name: x for name, x in wanted.items() if name not in os.getenv("XLA_FLAGS", "")}
    return jax.jit(function, compiler_options=wanted if is_cpu(mesh) else None, **options)


def idle_devices_note(mesh: Mesh, workers: int) -> str | None:
    count = device_multiple()
    if mesh.size >= count:
        return None
    return (
        f"{workers} workers use only {mesh.size} of the {count} devices. A new run with a multiple "
        f"of {count} workers would use them all."
    )


def per_device(mesh: Mesh, function: Callable, *in_specs: PartitionSpec) -> Callable:
    """Runs `function` on each device's own workers, and joins the results along that axis."""
    # mctx starts its loops from constants, which the check of varying axes refuses.
    return jax.shard_map(function, mesh=mesh, in_specs=in_specs, out_specs=SHARDED, check_vma=False)


def gather_at_once(mesh: Mesh, tree: Any) -> Any:
    """[B, ...] arrays of one type, whole on every device, by one collective for them all."""
    leaves, structure = jax.tree.flatten(tree)
    columns = [x.reshape(len(x), -1) for x in leaves]
    packed = jnp.concatenate(columns, axis=1)
    for spec in (SHARDED, REPLICATED) if len(packed) % mesh.size == 0 else (REPLICATED,):
        packed = jax.lax.with_sharding_constraint(packed, jax.NamedSharding(mesh, spec))
    parts = jnp.split(packed, np.cumsum([x.shape[1] for x in columns[:-1]], dtype=int), axis=1)
    shaped = [x.reshape(y.shape) for x, y in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)
