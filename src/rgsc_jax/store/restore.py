"""From a save's arrays, which are matched by name, to the state that training carries."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rgsc_jax.base import RunError
from rgsc_jax.base.pytrees import by_name, is_key
from rgsc_jax.base.runtime import devices_dividing
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.saves import Arrays, Save
from rgsc_jax.store.upgrade.arrays import upgraded_arrays
from rgsc_jax.training.trainer import Trainer, TrainState


def load_checkpoint(run: Any, iteration: int) -> TrainState | None:
    """The full state after that iteration, if that is the one which the `Run` still holds."""
    from rgsc_jax.store.checkpoints import read_checkpoint  # Orbax is slow to import

    directory = RunDirectory(run.path)
    if not iteration or directory.saved_iterations() != iteration:
        return None
    trainer = Trainer(run.config, devices_dividing(run.config.workers), iteration)
    save = read_checkpoint(directory.checkpoints / str(iteration), trainer.mesh)
    return restore_state(save, trainer)


def restore_state(save: Save, trainer: Trainer) -> TrainState:
    like = trainer.abstract_state()
    wanted = by_name(like)
    arrays = upgraded_arrays(save, trainer.config, wanted, lambda: by_name(trainer.init()))
    if trainer.config.archive_grows:  # its size follows the number of iterations
        archive = wanted.keys() & {name for name in arrays if ".control." in name}
        arrays |= {name: _resized(arrays[name], wanted[name]) for name in sorted(archive)}
    return as_tree(save.path, arrays, like)


def as_tree(path: Path, arrays: Arrays, like: Any) -> Any:
    """The `arrays` of the save in `path`, with the structure, types and shardings of `like`."""
    wanted = by_name(like)
    # Orbax stores no empty array.
    arrays = arrays | {k: np.zeros(x.shape, x.dtype) for k, x in wanted.items() if not x.size}
    found = {name: _placed(x, wanted[name]) for name, x in arrays.items() if name in wanted}
    unfit = [name for name, x in found.items() if x.shape != wanted[name].shape]
    for name in (*unfit, *sorted(wanted.keys() ^ arrays.keys())):
        raise RunError(
            f"{path} does not fit {path.parents[1] / 'config.toml'}: they differ in {name}. Undo "
            "any edit to that file, or to a class that it names."
        )
    return jax.tree.unflatten(jax.tree.structure(like), [found[name] for name in wanted])


def _placed(x: Any, like: jax.ShapeDtypeStruct) -> Any:
    if isinstance(x, np.ndarray | np.generic):
        # NumPy reads a type that it does not know as plain bytes.
        host: Any = x.view(like.dtype) if x.dtype.kind == "V" else x
        host = host if is_key(like) else host.astype(like.dtype, copy=False)
        if like.sharding is None or host.shape[: like.ndim] != like.shape:
            return host
        x = jax.make_array_from_callback(host.shape, like.sharding, lambda index: host[index])
    if is_key(like) and not is_key(x):
        return jax.random.wrap_key_data(x, dtype=like.dtype)
    return x


def _resized(x: Any, like: jax.ShapeDtypeStruct) -> Any:
    def resize(x: jax.Array) -> jax.Array:
        kept = x[tuple(map(slice, like.shape))]
        return jnp.pad(kept, [(0, a - b) for a, b in zip(like.shape, kept.shape, strict=True)])

    return x if x.shape == like.shape else jax.jit(resize, out_shardings=like.sharding)(x)
