"""What checkpoints and snapshots share. Each *save* is a directory, named for its iteration.

It counts once it has that name, or in a bucket, which cannot rename, once it has the commit file.
"""

import contextlib
import errno
import functools
import io
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base import RunError
from rgsc_jax.base.errors import Damaged, first_line
from rgsc_jax.base.files import is_bucket_error, is_remote

COMMIT_FILE = "commit_success.txt"  # Orbax's name

_NOT_THE_FILES = re.compile(
    r"\b(UNAVAILABLE|PERMISSION_DENIED|UNAUTHENTICATED|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED"
    r"|ABORTED|CANCELLED|INTERNAL|UNKNOWN): |\[OS error (?!2:)"
)
"""TensorStore and XLA tell of a failing disk, network or device only in a message's words."""
_SILENT: dict[type, str] = {MemoryError: "out of memory", TimeoutError: "it timed out"}
"""Errors that come with no words."""

Arrays = dict[str, Any]  # by names such as `learner.weights.params.stem.conv.kernel`


class Save(NamedTuple):
    path: Path
    format: int
    arrays: Arrays


def numbered(directory: Path) -> list[int]:
    """The iterations that are saved whole in a directory."""
    entries = [entry for entry in _entries(directory) if entry.name.isdecimal()]
    if is_remote(directory):
        entries = [entry for entry in entries if (entry / COMMIT_FILE).exists()]
    return sorted(int(entry.name) for entry in entries)


def prune(directory: Path, keep: Callable[[int], bool] = lambda iteration: True) -> None:
    """Removes unfinished saves, and the iterations that `keep` refuses."""
    for iteration in numbered(directory):
        if not keep(iteration):
            discount(directory / str(iteration))
    whole = set(map(str, numbered(directory)))
    for entry in _entries(directory):
        ours = re.fullmatch(r"[0-9]+(\.partial|\.removed|\.orbax-checkpoint-tmp.*)?", entry.name)
        if ours and entry.name not in whole:
            entry.rmtree() if is_remote(entry) else shutil.rmtree(entry)  # type: ignore[attr-defined]


def discount(save: Path) -> None:
    """Makes a save an unfinished one, so that it never looks whole while it is being deleted."""
    if is_remote(save):
        (save / COMMIT_FILE).unlink(missing_ok=True)
    else:
        shutil.rmtree(save.with_suffix(".removed"), ignore_errors=True)
        save.rename(save.with_suffix(".removed"))


def read_npz(file: Path) -> Arrays:
    import numpy as np

    # From memory, since `zipfile` would call a failed read a bad archive.
    with reading(file), np.lib.npyio.NpzFile(io.BytesIO(file.read_bytes())) as archive:
        return dict(archive)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Tells a file that is `Damaged` from a read that has failed, and may work the next time."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:  # the libraries have many kinds for damaged data
        sys.unraisablehook = functools.partial(_unless_a_closed_loop, sys.unraisablehook)
        causes = list(causes_of(error))
        for cause in filter(_is_not_the_files, causes):
            raise RunError(
                f"cannot read {path}: {describe(cause)}. That says nothing against the file, and "
                "nothing was changed. Mend that, and try again."
            ) from error
        missing = isinstance(error, FileNotFoundError)
        raise Damaged(path, "a file is missing" if missing else str(causes[-1])) from error


def causes_of(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that led to it."""
    while error:
        yield error
        error = error.__cause__


def describe(error: BaseException) -> str:
    """An error's cause, in a few words."""
    if found := re.search(r"\[OS error \d+: \w+ ([^\]]*)\]", str(error)):  # TensorStore's
        return found[1]
    return getattr(error, "strerror", None) or first_line(error) or _SILENT.get(type(error), "")


def _is_not_the_files(error: Any) -> bool:
    if isinstance(error, OSError):
        return not isinstance(error, FileNotFoundError) and error.errno != errno.ENOTDIR
    said_so = bool(_NOT_THE_FILES.search(str(error)))
    return isinstance(error, MemoryError) or is_bucket_error(error) or said_so


def _unless_a_closed_loop(hook: Callable, unraisable: Any) -> None:
    """After a failed read, which we report, TensorStore's other requests call back late."""
    if str(unraisable.exc_value) != "Event loop is closed":
        hook(unraisable)


def _entries(directory: Path) -> list[Path]:
    """Locally not by `glob`, which takes a directory that it cannot read for an empty one."""
    try:
        return list(directory.glob("*") if is_remote(directory) else directory.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
