"""Reading the saves of older formats: Orbax's trees up to format 5, and then `.npz` files."""

import collections
import contextlib
import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base.files import is_remote
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.store.saves import Arrays, Save, read_npz


def read_older(save: Path) -> Save | None:
    """On the host. None if it is not of an older format. Formats 1 to 5 did not say theirs."""
    if files := sorted(save.glob("arrays*.npz")):
        return Save(save, 6, _joined(save, files[0].name))
    if not any(save.glob("_*METADATA")):
        return None
    ours = json.loads((save / "_CHECKPOINT_METADATA").read_bytes()).get("custom_metadata") or {}
    return None if "format" in ours else Save(save, 5, _read_orbax(save, ours.get("checksums", {})))


def _joined(save: Path, first_file: str) -> Arrays:
    """Each process wrote a file, with its rows of an array under NAME@FIRST_ROW."""
    if not (several := re.search(r"-of-([0-9]+)", first_file)):
        return read_npz(save / first_file)
    rows: dict[str, dict[int, np.ndarray]] = collections.defaultdict(dict)
    for index in range(int(several[1])):
        for key, x in read_npz(save / f"arrays-{index}{several[0]}.npz").items():
            name, _, first = key.partition("@")
            rows[name][int(first or -1)] = x
    return {
        k: x[-1] if -1 in x else np.concatenate([x[i] for i in sorted(x)]) for k, x in rows.items()
    }


def _read_orbax(save: Path, sums: dict[str, int]) -> Arrays:
    """Format 1 has no `sums`."""
    import orbax.checkpoint as ocp  # slow to import

    handler = ocp.StandardCheckpointHandler()
    with _readable(save) as source:
        like = jax.tree.map(lambda x: np.empty(x.shape, x.dtype), handler.metadata(source).tree)
        arrays = by_name(handler.restore(source, args=ocp.args.StandardRestore(like)))
    for name, total in sums.items():
        x = np.asarray(arrays[name])
        if x.view(f"uint{8 * x.itemsize}").sum(dtype=np.uint32) != total:
            raise ValueError(f"{name} is not what was saved")
    return arrays


@contextlib.contextmanager
def _readable(save: Path) -> Iterator[Any]:
    """Temporary links to its files, since Orbax misreads a path with [, * or ? in it.

    Up to format 4, a save under such a name has each process's arrays but no index of them all.
    """
    import tensorstore
    from etils import epath

    def store(directory: Path) -> tensorstore.KvStore:
        spec = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{directory}/"}}
        return tensorstore.KvStore.open(spec).result()

    if is_remote(save):
        yield epath.Path(save)
        return
    with tempfile.TemporaryDirectory() as scratch:
        for entry in save.resolve().iterdir():
            Path(scratch, entry.name).symlink_to(entry)
        if not (save / "manifest.ocdbt").exists():
            whole = store(Path(scratch))
            with tensorstore.Transaction(atomic=True) as transaction:
                for part in map(store, Path(scratch).glob("ocdbt.process_*")):
                    for key in part.list().result():
                        whole.with_transaction(transaction)[key] = part[key]
        yield epath.Path(scratch)
