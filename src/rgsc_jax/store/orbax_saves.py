"""Reading the checkpoints and snapshots that Orbax wrote, up to format 5."""

import contextlib
import functools
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
import tensorstore
from etils import epath

from rgsc_jax.base.files import is_remote
from rgsc_jax.base.pytrees import by_name


def read_orbax(save: Path) -> dict[str, np.ndarray]:
    """Its arrays by name. Orbax would load a flipped bit, so they are checked against our sums."""
    metadata = json.loads((save / "_CHECKPOINT_METADATA").read_bytes())
    # The bare handler has no barrier, at which a process that failed would be awaited.
    handler = ocp.StandardCheckpointHandler()
    with _readable(save) as source:
        like = jax.tree.map(lambda x: np.empty(x.shape, x.dtype), handler.metadata(source).tree)
        try:
            arrays = by_name(handler.restore(source, args=ocp.args.StandardRestore(like)))
        except Exception:
            sys.unraisablehook = functools.partial(_unless_a_closed_loop, sys.unraisablehook)
            raise
    # Format 1 has no sums.
    for name, total in (metadata.get("custom_metadata") or {}).get("checksums", {}).items():
        x = np.asarray(arrays[name])
        if x.view(f"uint{8 * x.itemsize}").sum(dtype=np.uint32) != total:
            raise ValueError(f"{name} is not what was saved")
    return arrays


@contextlib.contextmanager
def _readable(save: Path) -> Iterator[epath.Path]:
    """Temporary links to its files, since Orbax misreads a path with [, * or ? in it.

    Up to format 4, a save under such a name has each process's arrays but no index of them all.
    """
    if is_remote(save):
        yield epath.Path(save)
        return
    with tempfile.TemporaryDirectory() as scratch:
        for entry in save.resolve().iterdir():
            Path(scratch, entry.name).symlink_to(entry)
        if not (save / "manifest.ocdbt").exists():
            whole = _store(Path(scratch))
            with tensorstore.Transaction(atomic=True) as transaction:
                for part in map(_store, Path(scratch).glob("ocdbt.process_*")):
                    for key in part.list().result():
                        whole.with_transaction(transaction)[key] = part[key]
        yield epath.Path(scratch)


def _store(directory: Path) -> tensorstore.KvStore:
    spec = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{directory}/"}}
    return tensorstore.KvStore.open(spec).result()


def _unless_a_closed_loop(hook: Callable, unraisable: Any) -> None:
    """After a failed load, which we report, TensorStore's other requests call back late."""
    if str(unraisable.exc_value) != "Event loop is closed":
        hook(unraisable)
