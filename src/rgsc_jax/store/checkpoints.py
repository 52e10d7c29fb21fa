"""Checkpoints, which Orbax writes and reads. Each process handles the shards of its own devices.

Orbax would load a flipped bit, so a checksum of each array is stored with it.
"""

import concurrent.futures
import contextlib
import json
import logging
import re
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath
from jax.sharding import Mesh

from rgsc_jax.base import make_directory, processes
from rgsc_jax.base.errors import Damaged
from rgsc_jax.base.files import is_remote
from rgsc_jax.base.mesh import REPLICATED, SHARDED
from rgsc_jax.base.pytrees import plain_arrays
from rgsc_jax.store.saves import Arrays, Save, causes_of, describe, reading
from rgsc_jax.store.upgrade import FORMAT
from rgsc_jax.store.upgrade.arrays import read_older

_BY_WORKER = "workers."
"""The arrays under this name have a row for each worker, and are sharded by it."""


class Checkpointer(contextlib.AbstractContextManager):
    """Saves into a folder in the background, one tree at a time. Every process has one."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._stack = folder, contextlib.ExitStack()
        self._orbax = ocp.AsyncCheckpointer(_handler())
        self._job: concurrent.futures.Future | None = None
        # Orbax logs a traceback for each error that it raises, and we report those.
        logging.getLogger("absl").addFilter(_is_not_orbaxs)

    def __exit__(self, *details: object) -> None:
        """It lets a save end, unless that needs a process that may be gone."""
        if self._job and jax.process_count() == 1:
            concurrent.futures.wait([self._job])
        self._stack.close()

    def save(self, iteration: int, tree: Any, game: str) -> None:
        """Returns once `tree` is copied to the host."""
        self.wait()
        processes.on_leader(lambda: make_directory(self._folder, "--out"))
        arrays = {name: x for name, x in plain_arrays(tree).items() if x.size}
        parts = processes.gather(_checksums(arrays, lambda shard: shard.replica_id == 0))
        sums = {name: x for part in parts for name, x in part.items()}
        folder = self._stack.enter_context(_plainly_named(self._folder))
        with _as_os_errors():
            about = {"format": FORMAT, "game": game, "checksums": sums}
            contents = ocp.args.PyTreeSave(arrays)
            self._orbax.save(folder / str(iteration), args=contents, custom_metadata=about)
        self._job = concurrent.futures.Future()
        threading.Thread(target=self._finish, args=(self._job,), daemon=True).start()

    def is_done(self) -> bool:
        """Whether the last save is safe. If it has failed in any process, it fails in all."""
        job = self._job
        if job and all(processes.gather(processes.together(lambda: job.done() and job.result()))):
            self._job = None
            self._stack.close()
        return self._job is None

    def wait(self) -> None:
        # Orbax alone would wait minutes for a process that has died, which a gather notices.
        while not self.is_done() and self._job:
            concurrent.futures.wait([self._job], timeout=1)

    def _finish(self, job: concurrent.futures.Future) -> None:
        try:
            with _as_os_errors():
                self._orbax.wait_until_finished()
        except Exception as error:
            job.set_exception(error)
        else:
            job.set_result(True)


def read_checkpoint(path: Path, mesh: Mesh | None = None, prefix: str = "") -> Save:
    """The arrays whose names begin with `prefix`: on the devices of `mesh`, or on the host."""
    with reading(path):
        if older := read_older(path):
            asked_for = {k: x for k, x in older.arrays.items() if k.startswith(prefix)}
            return older._replace(arrays=asked_for)
        ours = json.loads((path / "_CHECKPOINT_METADATA").read_bytes())["custom_metadata"]
        json.loads((path / "_METADATA").read_bytes())  # Orbax calls any failure a missing file
        wanted = {name.partition("@")[0] for name in ours["checksums"] if name.startswith(prefix)}
        with _plainly_named(path) as source:
            arrays = _restore(source, {name: _placement(name, mesh) for name in wanted})
        for name, found in _checksums(arrays, lambda shard: True).items():
            if found != ours["checksums"][name]:
                raise ValueError(f"{name} is not what was saved")
        return Save(path, int(ours["format"]), arrays)


def read_together(path: Path, mesh: Mesh) -> Save:
    """`read_checkpoint` in every process. A shard that is damaged for one is damaged for all."""

    def read() -> Save | Damaged:
        try:
            return read_checkpoint(path, mesh)
        except Damaged as damage:
            return damage

    found = processes.together(read)
    own_faults = found.parts if isinstance(found, Damaged) else None
    for fault in filter(None, processes.gather(own_faults)):
        raise Damaged(*fault)
    assert isinstance(found, Save)
    return found


def _restore(source: epath.Path, places: dict[str, Any]) -> Arrays:
    # The bare handler has no barrier, at which a process that has failed would be awaited.
    outline = dict.fromkeys(places, 0)
    arguments = ocp.args.PyTreeRestore(outline, restore_args=places, partial_restore=True)
    return dict(_handler().restore(source, args=arguments))


def _handler() -> ocp.PyTreeCheckpointHandler:
    """An array that all devices hold comes from one of them, so their copies need not agree."""
    whole_copies = ocp.type_handlers.ArrayHandler(
        use_replica_parallel=False, enable_write_sharding_file=False
    )
    handlers = (jax.Array, whole_copies), (np.ndarray, ocp.type_handlers.NumpyHandler())
    registry = ocp.type_handlers.create_type_handler_registry(*handlers)
    return ocp.PyTreeCheckpointHandler(type_handler_registry=registry)


def _placement(name: str, mesh: Mesh | None) -> ocp.RestoreArgs:
    if mesh is None:
        return ocp.RestoreArgs(restore_type=np.ndarray)
    spec = SHARDED if name.startswith(_BY_WORKER) else REPLICATED
    return ocp.ArrayRestoreArgs(sharding=jax.NamedSharding(mesh, spec))


def _checksums(arrays: Arrays, counts: Callable[[Any], bool]) -> dict[str, int]:
    """Of this process's shards. Each worker's row has its own, so that any devices can check it."""
    sums: dict[str, int] = {}
    for name, x in arrays.items():
        parts = {0: x}  # by their first rows
        if isinstance(x, jax.Array):
            shards = filter(counts, x.addressable_shards)
            parts = {(y.index[0].start or 0) if x.ndim else 0: y.data for y in shards}
        for first, part in parts.items():
            rows = enumerate(np.asarray(part), first) if name.startswith(_BY_WORKER) else None
            pieces = {f"{name}@{k}": row for k, row in rows} if rows else {name: np.asarray(part)}
            sums |= {key: zlib.crc32(piece.tobytes()) for key, piece in pieces.items()}
    return sums


@contextlib.contextmanager
def _plainly_named(folder: Path) -> Iterator[epath.Path]:
    """The folder, or a link to it, since Orbax misreads a path with such as [, * or ? in it."""
    if is_remote(folder):
        yield epath.Path(folder)
    elif re.fullmatch(r"([A-Z]:)?(/[\w-]+(\.[a-z0-9-]+)*)+", folder.resolve().as_posix(), re.A):
        yield epath.Path(folder.resolve())
    else:
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "link").symlink_to(folder.resolve())
            yield epath.Path(scratch, "link")


@contextlib.contextmanager
def _as_os_errors() -> Iterator[None]:
    """TensorStore's are `ValueError`s, also for a full disk."""
    try:
        yield
    except ValueError as error:
        raise OSError(describe([*causes_of(error)][-1])) from error


def _is_not_orbaxs(record: logging.LogRecord) -> bool:
    return "orbax" not in record.pathname
