"""A *save* is a checkpoint or a snapshot: a directory of NumPy's .npz files, one for each process.

It is written under a temporary name, read back, and only then given its iteration's number.
Every array has a checksum, since an .npz file is a zip archive.
"""

import collections
import os
import re
import shutil
import threading
import zipfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import processes
from rgsc_jax.base.errors import Damaged
from rgsc_jax.base.files import is_bucket_error, is_remote
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.store.directory import COMMIT_FILE, numbered

Arrays = dict[str, np.ndarray]


class Saver:
    """Saves in the background, one tree at a time. Every process of a run has one."""

    def __init__(self) -> None:
        self._thread, self._closed = ThreadPoolExecutor(1), threading.Event()
        self._jobs: tuple[Future, Future] | None = None

    def save(self, directory: Path, iteration: int, tree: Any, game: str) -> None:
        """Returns once `tree` is copied to the host. A save of that number stays until then."""
        self.wait()
        draft, names = directory / f"{iteration}.partial", _file_names(jax.process_count())
        self._jobs = (
            self._thread.submit(_write, draft / names[jax.process_index()], _own_part(tree)),
            self._thread.submit(self._commit, draft, names, game),
        )

    @property
    def is_done(self) -> bool:
        """In the leading process, whether the last save is safe. It does not wait."""
        return all(job.done() and not job.exception() for job in self._jobs or ())

    def wait(self) -> None:
        jobs, self._jobs = self._jobs, None
        for job in jobs or ():
            processes.together(job.result)

    def close(self) -> None:
        """It lets a save end, unless that needs a process that may be gone."""
        self._closed.set()
        self._thread.shutdown()

    def _commit(self, draft: Path, names: list[str], game: str) -> None:
        if not processes.is_leader():
            return
        while not all((draft / name).exists() for name in names):
            if self._closed.wait(0.2):
                return
        (draft / "game.txt").write_text(f"{game}\n", "utf-8")
        final = draft.with_suffix("")
        if final.exists():
            _discount(final)
        if is_remote(final):  # a bucket renames one object at a time
            final.mkdir(exist_ok=True)
            for file in list(draft.iterdir()):
                file.rename(final / file.name)
            (final / COMMIT_FILE).write_text("")
        else:
            draft.rename(final)


def read_save(path: Path, prefix: str = "") -> Arrays:
    """On the host, the arrays whose names begin with `prefix`, without it."""
    try:
        files = sorted(path.glob("arrays*.npz"))
        if files or not any(path.glob("_*METADATA")):
            arrays = _read(path, files, prefix)
        else:
            from rgsc_jax.store.orbax_saves import read_orbax

            arrays = read_orbax(path)
    except Exception as error:  # the libraries have many kinds for damaged data
        system = isinstance(error, OSError) and error.errno not in (None, 2, 22)  # ENOENT, EINVAL
        if system or is_bucket_error(error) or isinstance(error, Damaged | MemoryError):
            raise  # which says nothing against the files
        raise Damaged(path, str(error)) from error
    return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}


def prune(directory: Path, keep: Callable[[int], bool] = lambda iteration: True) -> None:
    """Removes unfinished saves, and the iterations that `keep` refuses."""
    for iteration in numbered(directory):
        if not keep(iteration):
            _discount(directory / str(iteration))
    whole = set(map(str, numbered(directory)))
    for entry in list(directory.glob("[0-9]*")):
        ours = re.fullmatch(r"[0-9]+(\.partial|\.removed|\.orbax-checkpoint-tmp.*)?", entry.name)
        if ours and entry.name not in whole:
            _remove(entry)


def _file_names(count: int) -> list[str]:
    return [f"arrays-{x}-of-{count}.npz" for x in range(count)] if count > 1 else ["arrays.npz"]


def _own_part(tree: Any) -> Arrays:
    """An array that all devices hold comes from one of them, so their copies need not agree."""
    part = {}
    for name, x in by_name(tree).items():
        if isinstance(x, jax.Array) and not (x.is_fully_addressable or x.is_fully_replicated):
            for shard in x.addressable_shards:
                part[f"{name}@{shard.index[0].start or 0}"] = np.array(shard.data)
        elif processes.is_leader():
            part[name] = np.array(x)
    return part


def _write(path: Path, arrays: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unchecked = path.with_suffix(".unchecked")
    with unchecked.open("wb") as file:
        np.savez(file, **arrays)
        if not is_remote(path):
            file.flush()
            os.fsync(file.fileno())
    try:
        with unchecked.open("rb") as written, zipfile.ZipFile(written) as archive:
            fault = archive.testzip()  # a megabyte at a time
    except zipfile.BadZipFile as error:
        fault = str(error)
    if fault:
        raise OSError(f"what was saved does not read back ({fault})")
    unchecked.rename(path)


def _read(path: Path, files: list[Path], prefix: str) -> Arrays:
    several = files and re.search(r"-of-([0-9]+)", files[0].name)
    rows: dict[str, Arrays] = collections.defaultdict(dict)
    for name in _file_names(int(several[1]) if several else 1):
        if not (path / name).exists():
            raise Damaged(path / name, "it is missing")
        try:
            with (path / name).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                for key in (key for key in archive if key.startswith(prefix)):
                    split = re.fullmatch(r"(.*)@([0-9]+)", key) if several else None
                    whole, first = (split[1], split[2].zfill(9)) if split else (key, "")
                    rows[whole][first] = archive[key]
        except (zipfile.BadZipFile, EOFError, ValueError) as error:
            raise Damaged(path / name, "it is cut short, or is not what was saved") from error
    return {
        name: x[""] if "" in x else np.concatenate([x[first] for first in sorted(x)])
        for name, x in rows.items()
    }


def _discount(save: Path) -> None:
    """First it stops counting, so that a half-deleted save never looks whole."""
    if is_remote(save):
        (save / COMMIT_FILE).unlink(missing_ok=True)
        _remove(save)
    else:
        shutil.rmtree(save.with_suffix(".removed"), ignore_errors=True)
        save.rename(save.with_suffix(".removed"))


def _remove(folder: Any) -> None:
    folder.rmtree() if is_remote(folder) else shutil.rmtree(folder)
