"""Metrics as a TensorBoard event file."""

import struct
import time
from pathlib import Path
from typing import Any

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import masked_crc32c

from rgsc_jax.base.files import is_remote, make_directory


class EventFile:
    def __init__(self, directory: Path) -> None:
        """Starts afresh, since an earlier file may hold iterations that were lost."""
        make_directory(directory, "--out")
        for stale in directory.glob("events.out.tfevents.*"):
            stale.unlink()
        self._path = directory / f"events.out.tfevents.{int(time.time())}.rgsc"
        self._pending = _record(Event(wall_time=time.time(), file_version="brain.Event:2"))

    def add(self, rows: list[dict[str, Any]]) -> None:
        for row in rows:
            event = Event(wall_time=time.time(), step=row["iteration"])
            for name, value in row.items():
                if value is not None and name != "iteration":
                    event.summary.value.add(tag=name, simple_value=value)
            self._pending += _record(event)
        if is_remote(self._path):  # an object cannot be appended to
            self._path.write_bytes(self._pending)
        else:  # TensorBoard keeps a file open, and would miss its replacement
            with self._path.open("ab") as file:
                file.write(self._pending)
            self._pending = b""


def _record(event: Event) -> bytes:
    data = event.SerializeToString()
    parts = struct.pack("<Q", len(data)), data
    return b"".join(part + struct.pack("<I", masked_crc32c(part)) for part in parts)
