"""Pytrees saved with Orbax, one directory per iteration."""

import contextlib
import json
import logging
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from etils import epath
from jax import Array

from rgsc_jax.base import processes
from rgsc_jax.base.errors import RunError
from rgsc_jax.base.files import is_remote
from rgsc_jax.store.directory import COMMIT_FILE, numbered
from rgsc_jax.store.orbax_paths import plainly_named, with_index

# Orbax logs a failed save with its traceback, and then raises it to us, who say it in one line.
logging.getLogger("absl").addFilter(
    lambda record: not (record.exc_info and "orbax" in record.pathname)
)


class _Save(NamedTuple):
    directory: Path
    iteration: int
    shapes: Any
    whole: bool  # whether all its data is to be read back, and not its index alone


class Saver:
    """Saves in the background, one tree at a time. Each process writes its own shards."""

    def __init__(self) -> None:
        self._checkpointer = ocp.AsyncCheckpointer(ocp.StandardCheckpointHandler())
        self._links = contextlib.ExitStack()
        self._places: dict[Path, epath.Path] = {}
        self._unchecked: _Save | None = None

    def save(self, directory: Path, iteration: int, tree: Any) -> None:
        """Returns once `tree` is copied to the host. It counts as saved when `wait` returns."""
        self.wait()
        tree = jax.tree.map(lambda x: x if x.size else None, tree)  # Orbax refuses empty arrays
        metadata, first = {"checksums": _checksums(tree)}, directory not in self._places
        if first:
            if not is_remote(directory):
                directory.mkdir(parents=True, exist_ok=True)
            self._places[directory] = self._links.enter_context(plainly_named(directory))
        path = self._places[directory] / str(iteration)
        _as_os_error(lambda: self._checkpointer.save(path, tree, custom_metadata=metadata))
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)
        self._unchecked = _Save(directory, iteration, shapes, whole=first)

    def wait(self) -> None:
        save, self._unchecked = self._unchecked, None
        _as_os_error(self._checkpointer.wait_until_finished)
        if save:
            processes.on_leader(lambda: _read_back(save))

    def close(self) -> None:
        with self._links:
            try:
                self.wait()
            finally:
                _as_os_error(self._checkpointer.close)


def _read_back(save: _Save) -> None:
    """Removes a save that does not open. Reading all of each would cost as much as writing it."""
    try:
        if save.whole:
            restore(save.directory, save.iteration, on_host(save.shapes))
            return
        with plainly_named(save.directory / str(save.iteration)) as path:
            layout = ocp.StandardCheckpointHandler().metadata(path).tree
        found = {name: x.shape for name, x in _by_name(layout).items()}
        if found != {name: x.shape for name, x in _by_name(save.shapes).items()}:
            raise RunError("its arrays are not those that were saved")
    except Exception as error:  # Orbax and TensorStore raise a bare Exception for damaged data
        prune(save.directory, keep=lambda iteration: iteration != save.iteration)
        raise OSError(f"what was saved does not read back ({_first_line(error)})") from error


def on_host(shapes: Any) -> Any:
    """The `like` with which `restore` gives NumPy arrays."""
    return jax.tree.map(lambda x: np.empty(x.shape, x.dtype), shapes)


def restore(
    directory: Path,
    iteration: int,
    like: Any,
    fresh: Callable[[], Any] | None = None,
    resize: bool = False,
    migrate: Callable[[dict[str, Any]], dict[str, Any] | None] = lambda arrays: None,
) -> Any:
    """Loads into the shapes and shardings of `like`, whichever devices saved it.

    Arrays are found by name, once `migrate` has renamed those of an older format. Any that
    it still lacks are taken from `fresh()`.
    With `resize`, an array may gain or lose zeros at its end.
    """
    path, wanted = directory / str(iteration), _by_name(like)

    def target_for(key: Any, stored: Any) -> Any:
        """An array that is to be migrated lies as its neighbours do."""
        known = wanted.get(_name(key))
        if known is not None and (resize or known.shape == stored.shape):
            return known
        neighbour = next(x for name, x in wanted.items() if name.startswith(_name(key[:1])))
        sharding = getattr(neighbour, "sharding", None)
        return jax.ShapeDtypeStruct(stored.shape, stored.dtype, sharding=sharding)

    def read() -> tuple[dict[str, Any], dict[str, int]]:
        try:
            metadata = json.loads((path / "_CHECKPOINT_METADATA").read_bytes())
            # The bare handler has no barrier, at which a process that failed would be awaited.
            handler = ocp.StandardCheckpointHandler()
            with with_index(path) as source:
                layout = handler.metadata(source).tree
                target = jax.tree.map_with_path(target_for, layout)
                arguments = ocp.args.StandardRestore(target, strict=not resize)
                arrays = _by_name(handler.restore(source, args=arguments))
            return arrays, (metadata.get("custom_metadata") or {}).get("checksums", {})
        except Exception as error:  # Orbax and TensorStore raise a bare Exception for damaged data
            raise RunError(f"cannot load {path}: {_first_line(error)}") from error

    shared = any(_spans_processes(leaf) for leaf in jax.tree.leaves(like))
    arrays, expected = processes.together(read) if shared else read()
    found = _checksums(arrays)
    for name, checksum in expected.items():  # format 1 has none
        if found.get(name) != checksum:
            raise RunError(f"cannot load {path}: {name} is not what was saved")
    if migrated := migrate(arrays):
        arrays = {
            k: jax.device_put(x, wanted[k].sharding) for k, x in migrated.items() if k in wanted
        }
    for name, x in arrays.items():
        if name not in wanted or x.shape != wanted[name].shape:
            raise RunError(
                f"cannot load {path}: its {name}, of shape {x.shape}, fits no array of this run"
            )
    arrays |= {name: _empty_like(x) for name, x in wanted.items() if not x.size}
    if missing := wanted.keys() - arrays.keys():
        if fresh is None:
            raise RunError(f"cannot load {path}: it has no {min(missing)}")
        arrays = _by_name(fresh()) | arrays
    return jax.tree.map_with_path(lambda key, _: arrays[_name(key)], like)


def prune(directory: Path, keep: Callable[[int], bool]) -> None:
    """Removes unfinished saves, and the iterations that `keep` refuses."""
    whole = {str(iteration) for iteration in numbered(directory)}
    for entry in sorted(directory.glob("[0-9]*"), reverse=True):
        if entry.name in whole:
            if keep(int(entry.name)):
                continue
            # First it stops counting, so that a half-deleted save never looks whole.
            if is_remote(entry):
                (entry / COMMIT_FILE).unlink()
            else:
                entry = entry.rename(entry.with_suffix(".removed"))
        elif not re.fullmatch(r"[0-9]+(\.removed|\.orbax-checkpoint-tmp.*)?", entry.name):
            continue
        entry.rmtree() if is_remote(entry) else shutil.rmtree(entry)  # type: ignore[attr-defined]


def _checksums(tree: Any) -> dict[str, int]:
    """Orbax would load an array with a flipped bit. A sum is the same on any layout."""
    return {name: int(x) for name, x in jax.device_get(_sum_bits(_by_name(tree))).items()}


def _by_name(tree: Any) -> dict[str, Any]:
    return {_name(key): leaf for key, leaf in jax.tree.leaves_with_path(tree)}


def _name(key: Any) -> str:
    return jax.tree_util.keystr(key, simple=True, separator=".")


@jax.jit
def _sum_bits(tree: Any) -> Any:
    def total(x: Array) -> Array:
        bits = x if x.dtype == bool else x.view(f"uint{8 * x.dtype.itemsize}")
        return bits.sum(dtype=jnp.uint32)

    return jax.tree.map(total, tree)


def _empty_like(like: Any) -> Any:
    empty = np.zeros(like.shape, like.dtype)
    return jax.device_put(empty, like.sharding) if hasattr(like, "sharding") else empty


def _spans_processes(leaf: Any) -> bool:
    return hasattr(leaf, "sharding") and not leaf.sharding.is_fully_addressable


def _as_os_error(work: Callable[[], Any]) -> None:
    """TensorStore reports a full disk as a ValueError, among pages of detail."""
    try:
        work()
    except (OSError, jax.errors.JaxRuntimeError):
        raise
    except Exception as error:
        code = re.search(r"(?:OS error |os_error_code=')(\d+)", str(error))
        raise OSError(os.strerror(int(code[1])) if code else _first_line(error)) from error


def _first_line(error: Exception) -> str:
    return (str(error) or type(error).__name__).splitlines()[0].partition(". See full")[0][:300]
