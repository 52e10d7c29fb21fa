"""The path that Orbax is given for a directory of ours, whatever that is called."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tensorstore
from etils import epath

from rgsc_jax.base.files import is_remote

# Orbax lists a directory with a pattern that holds its whole path, so it misreads [ * and ?.
# TensorStore takes a backslash for a separator, needs valid Unicode, and reserves one ending.
_MISREAD = re.compile(r"[\[*?\\\x00-\x1f\ud800-\udfff]|\.__lock$")
_TAKEN_FOR_BUCKETS = ("gs", "gcs", "s3", "az", "hf")


@contextlib.contextmanager
def plainly_named(directory: Path) -> Iterator[epath.Path]:
    """The directory itself, or a temporary link to it if Orbax would misread its name."""
    if is_remote(directory):
        yield epath.Path(directory)
        return
    directory = directory.resolve()
    names = directory.parts[1:]
    if names[0] not in _TAKEN_FOR_BUCKETS and not any(map(_MISREAD.search, names)):
        yield epath.Path(directory)
        return
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch) / "link"
        link.symlink_to(directory, target_is_directory=True)
        yield epath.Path(link)


@contextlib.contextmanager
def with_index(save: Path) -> Iterator[epath.Path]:
    """A save, or a temporary copy with the index that it lacks.

    Up to format 4, a save under a misread name has each process's arrays but no index of them all.
    """
    with plainly_named(save) as path:
        if is_remote(save) or (path / "manifest.ocdbt").exists():
            yield path
            return
        with tempfile.TemporaryDirectory() as scratch:
            whole = _store(scratch)
            with tensorstore.Transaction(atomic=True) as transaction:
                for entry in path.iterdir():
                    (Path(scratch) / entry.name).symlink_to(entry)
                    if entry.name.startswith("ocdbt.process_"):
                        part = _store(str(entry))
                        for key in part.list().result():
                            whole.with_transaction(transaction)[key] = part[key]
            yield epath.Path(scratch)


def _store(directory: str) -> tensorstore.KvStore:
    spec = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{directory}/"}}
    return tensorstore.KvStore.open(spec).result()
