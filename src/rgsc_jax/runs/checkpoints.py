"""Pytrees saved with Orbax, one directory per iteration."""

import json
import logging
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import orbax.checkpoint as ocp
from etils import epath
from jax import Array

from rgsc_jax import cluster
from rgsc_jax.errors import RunError
from rgsc_jax.files import is_remote
from rgsc_jax.runs.directory import COMMIT_FILE, numbered

# Orbax logs a failed save with its traceback, and then raises it to us, who say it in one line.
logging.getLogger("absl").addFilter(
    lambda record: not (record.exc_info and "orbax" in record.pathname)
)


class Saver:
    """Saves in the background, one tree at a time. Each process writes its own shards."""

    def __init__(self) -> None:
        self._checkpointer = ocp.AsyncCheckpointer(ocp.StandardCheckpointHandler())

    def save(self, directory: Path, iteration: int, tree: Any) -> None:
        """Returns once `tree` is copied to the host. It counts as saved only when all of it is."""
        metadata = {"checksums": _checksums(tree)}
        path = _absolute(directory / str(iteration))
        _as_os_error(lambda: self._checkpointer.save(path, tree, custom_metadata=metadata))

    def wait(self) -> None:
        _as_os_error(self._checkpointer.wait_until_finished)

    def close(self) -> None:
        _as_os_error(self._checkpointer.close)


def restore(
    directory: Path,
    iteration: int,
    like: Any,
    fresh: Callable[[], Any] | None = None,
    resize: bool = False,
) -> Any:
    """Loads into the shapes and shardings of `like`, whichever devices saved it.

    Arrays are found by name. Those that an older format lacks are taken from `fresh()`.
    With `resize`, an array may gain or lose zeros at its end.
    """
    path, wanted = directory / str(iteration), _by_name(like)

    def read() -> tuple[dict[str, Any], dict[str, int]]:
        try:
            metadata = json.loads((path / "_CHECKPOINT_METADATA").read_bytes())
            # The bare handler has no barrier, at which a process that failed would be awaited.
            handler = ocp.StandardCheckpointHandler()
            layout = handler.metadata(_absolute(path)).tree
            target = jax.tree.map_with_path(lambda key, _: wanted[_name(key)], layout)
            arguments = ocp.args.StandardRestore(target, strict=not resize)
            arrays = _by_name(handler.restore(_absolute(path), args=arguments))
            return arrays, (metadata.get("custom_metadata") or {}).get("checksums", {})
        except Exception as error:  # Orbax and TensorStore raise a bare Exception for damaged data
            raise RunError(f"cannot load {path}: {_first_line(error)}") from error

    shared = any(_spans_processes(leaf) for leaf in jax.tree.leaves(like))
    arrays, expected = cluster.together(read) if shared else read()
    found = _checksums(arrays)
    for name, checksum in expected.items():  # format 1 has none
        if found.get(name) != checksum:
            raise RunError(f"cannot load {path}: {name} is not what was saved")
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


def _spans_processes(leaf: Any) -> bool:
    return hasattr(leaf, "sharding") and not leaf.sharding.is_fully_addressable


def _absolute(path: Path) -> epath.Path:
    return epath.Path(path if is_remote(path) else path.absolute())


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
