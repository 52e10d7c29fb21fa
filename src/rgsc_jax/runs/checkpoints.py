"""Pytrees saved with Orbax, one directory per iteration."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orbax.checkpoint as ocp

from rgsc_jax.errors import RunError


def save(directory: Path, iteration: int, tree: Any) -> None:
    """Orbax writes under another name and then renames, so a kill leaves all of it or none."""
    directory.mkdir(exist_ok=True)
    with ocp.Checkpointer(ocp.StandardCheckpointHandler()) as checkpointer:
        checkpointer.save((directory / str(iteration)).absolute(), tree)


def restore(directory: Path, iteration: int, like: Any) -> Any:
    """Loads into the shapes and shardings of `like`, whichever devices saved it."""
    path = directory / str(iteration)
    try:
        with ocp.Checkpointer(ocp.StandardCheckpointHandler()) as checkpointer:
            return checkpointer.restore(path.absolute(), args=ocp.args.StandardRestore(like))
    except Exception as error:  # Orbax and TensorStore raise a bare Exception for damaged data
        raise RunError(f"cannot load {path}: {str(error).splitlines()[0][:300]}") from error


def prune(directory: Path, keep: Callable[[int], bool]) -> None:
    """Removes unfinished saves, and the iterations that `keep` refuses."""
    for entry in sorted(directory.glob("[0-9]*"), reverse=True):
        if entry.name.isdecimal():
            if not keep(int(entry.name)):
                # Renamed first, so that a half-deleted save never looks whole.
                shutil.rmtree(entry.rename(entry.with_suffix(".removed")))
        elif entry.suffix == ".removed" or "orbax-checkpoint-tmp" in entry.name:
            shutil.rmtree(entry)
