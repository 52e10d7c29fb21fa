"""Loads a snapshot's weights, or a checkpoint's whole state."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import processes
from rgsc_jax.base.errors import Damaged, RunError, warn
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.base.runtime import devices_dividing
from rgsc_jax.learn.build import make_network
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.trainer import Trainer, TrainState
from rgsc_jax.settings.growth import at_iteration
from rgsc_jax.settings.schema import Config
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.migrations import migrate
from rgsc_jax.store.run import Run, Snapshot
from rgsc_jax.store.saves import Arrays, read_save


def weights_in_checkpoint(directory: RunDirectory, config: Config, iteration: int) -> Arrays:
    """The arrays that the snapshot of that iteration has."""
    part = "average" if config.learner.averaging else "weights"
    return read_save(directory.checkpoints / str(iteration), f"learner.{part}.")


def load_weights(snapshot: Snapshot) -> Weights:
    """As NumPy arrays, which any device can take. A checkpoint stands in for a damaged snapshot."""
    directory, name = RunDirectory(snapshot.run.path), str(snapshot.iteration)
    try:
        arrays = read_save(directory.snapshots / name)
    except Damaged as damage:
        try:
            arrays = weights_in_checkpoint(directory, snapshot.run.config, snapshot.iteration)
        except Damaged:
            raise RunError(f"{damage}. Put it back, or use another snapshot.") from damage
        warn(f"{damage}. Its checkpoint has the same weights, and is read in its place.")
    if not all(np.isfinite(x).all() for x in arrays.values()):
        raise RunError(
            f"the weights of {snapshot} are not finite, since its training had diverged. Use an "
            "earlier snapshot, or train with a lower --learner.learning-rate."
        )
    shapes = make_network(snapshot.run.config).shapes
    like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), shapes)
    return restore(directory.snapshots / name, arrays, like)


def load_checkpoint(run: Run, iteration: int) -> TrainState | None:
    """The full state after that iteration, if that is the one which the run still holds."""
    directory = RunDirectory(run.path)
    if not iteration or directory.saved_iterations() != iteration:
        return None
    trainer = Trainer(at_iteration(run.config, iteration), devices_dividing(run.config.workers))
    return restore_state(directory, iteration, trainer)


def restore_state(directory: RunDirectory, iteration: int, trainer: Trainer) -> TrainState:
    path, like = directory.checkpoints / str(iteration), trainer.abstract_state()
    read = functools.partial(read_save, path)
    stored = read() if like.learner.key.sharding.is_fully_addressable else processes.together(read)
    wanted, migrated = by_name(like), migrate(trainer.config, stored)
    arrays = {k: x for k, x in migrated.items() if k in wanted} if migrated else stored
    if trainer.config.archive_grows:  # its size follows the number of iterations
        arrays |= {k: _resized(x, wanted[k].shape) for k, x in arrays.items() if ".control." in k}
    return restore(path, arrays, like, trainer.init if migrated else None)


def restore(path: Path, arrays: Arrays, like: Any, fresh: Callable[[], Any] | None = None) -> Any:
    """The `arrays` of a save, with the structure and shardings of `like`, whoever saved them.

    They are matched by name. Any that an older format lacks are taken from `fresh()`.
    """
    wanted = by_name(like)
    # Older formats leave out the empty ones.
    arrays = arrays | {k: np.zeros(x.shape, x.dtype) for k, x in wanted.items() if not x.size}
    missing = wanted.keys() - arrays.keys()
    unfit = [k for k, x in arrays.items() if k not in wanted or x.shape != wanted[k].shape]
    for name in unfit + ([] if fresh else sorted(missing)):
        raise RunError(
            f"{path} does not fit {path.parents[1] / 'config.toml'}: they differ in {name}. Undo "
            "any edit to that file, or to a class that it names."
        )
    found = by_name(fresh()) if fresh and missing else {}
    found |= {name: _placed(x, wanted[name]) for name, x in arrays.items()}
    return jax.tree.unflatten(jax.tree.structure(like), [found[name] for name in wanted])


def _placed(x: np.ndarray, like: jax.ShapeDtypeStruct) -> Any:
    # NumPy stores a type that it does not know, such as bfloat16, as plain bytes.
    x = x.view(like.dtype) if x.dtype.kind == "V" else x.astype(like.dtype, copy=False)
    if like.sharding is None:
        return x
    return jax.make_array_from_callback(x.shape, like.sharding, lambda index: x[index])


def _resized(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    kept = x[tuple(map(slice, shape))]
    return np.pad(kept, [(0, size - had) for size, had in zip(shape, kept.shape, strict=True)])
