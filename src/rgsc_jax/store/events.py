"""Metrics as a TensorBoard event file."""

import json
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import masked_crc32c

from rgsc_jax.base.files import is_remote, make_directory, write_atomically

_FILES = "events.out.tfevents.*"
_COUNTS = ("states", "games", "updates", "replay_size")


class EventFile:
    def __init__(self, directory: Path, lines: Iterable[str]) -> None:
        """It replaces the earlier files, which may hold iterations that were done again."""
        make_directory(directory, "--out")
        self._path = directory / f"events.out.tfevents.{int(time.time())}.rgsc"
        header = _record(Event(wall_time=time.time(), file_version="brain.Event:2"))
        write_atomically(self._path, header + b"".join(map(_records, lines)))
        for stale in set(directory.glob(_FILES)) - {self._path}:
            stale.unlink()

    def add(self, lines: Iterable[str]) -> None:
        data = b"".join(map(_records, lines))
        if is_remote(self._path):  # an object cannot be appended to
            self._path.write_bytes(self._path.read_bytes() + data)
        else:  # TensorBoard keeps a file open, and would miss its replacement
            with self._path.open("ab") as file:
                file.write(data)


def read_events(directory: Path) -> dict[int, dict[str, Any]]:
    """The rows of metrics by iteration. Up to format 5 they have only float32's digits."""
    rows = {}
    for event in (x for file in sorted(directory.glob(_FILES)) for x in _events(file.read_bytes())):
        if event.log_message.message:
            rows[event.step] = json.loads(event.log_message.message)
        elif event.summary.value:
            rows[event.step] = {"iteration": event.step} | {
                x.tag: round(x.simple_value) if x.tag in _COUNTS else x.simple_value
                for x in event.summary.value
            }
    return rows


def _records(line: str) -> bytes:
    """Its numbers, and then the line itself, which TensorBoard passes over."""
    row = json.loads(line)
    numbers, exact = (Event(wall_time=time.time(), step=row["iteration"]) for _ in range(2))
    for name, value in row.items():
        if isinstance(value, int | float) and name != "iteration":
            numbers.summary.value.add(tag=name, simple_value=value)
    exact.log_message.message = line
    return _record(numbers) + _record(exact)


def _record(event: Event) -> bytes:
    data = event.SerializeToString()
    return _checked(struct.pack("<Q", len(data))) + _checked(data)


def _checked(part: bytes) -> bytes:
    return part + struct.pack("<I", masked_crc32c(part))


def _events(data: bytes) -> Iterator[Event]:
    """Up to the first that is damaged."""
    start = 12
    while start < len(data):
        end = start + int.from_bytes(data[start - 12 : start - 4], "little")
        if data[start : end + 4] != _checked(data[start:end]):
            return
        yield Event.FromString(data[start:end])
        start = end + 16
