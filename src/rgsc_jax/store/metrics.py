"""A run's metrics: `metrics.jsonl`, mirrored as TensorBoard events. Each can restore the other."""

import json
from collections.abc import Callable
from typing import Any

from rgsc_jax.base import errors
from rgsc_jax.base.errors import RunError
from rgsc_jax.base.files import decode_text, write_atomically
from rgsc_jax.store.directory import RunDirectory

Row = dict[str, Any]


def read_metrics(directory: RunDirectory, warn: Callable[[str], None] = errors.warn) -> list[Row]:
    """By iteration. Lines that the file has lost are taken from the events."""
    path, expected = directory.metrics, set(range(1, directory.saved_iterations() + 1))
    text = decode_text(path.read_bytes(), str(path), in_part=True) if path.exists() else ""
    lines = [line for line in text.replace("\0", "\n").split("\n") if line.strip()]
    parsed = list(map(_row, lines))
    rows = {row["iteration"]: row for row in parsed if row}
    if expected <= rows.keys() and all(parsed):
        return list(rows.values())
    from rgsc_jax.store.events import read_events  # slow to import

    found = {k: x for k, x in read_events(directory.tensorboard).items() if k not in rows}
    lost = expected - rows.keys() - found.keys()
    for line in (x for x, row in zip(lines[:-1], parsed, strict=False) if not row and not found):
        raise RunError(f"{path} is damaged at {line[:60]!r}. Mend or remove that line.")
    mended = f"{len(found)} of its iterations are taken from {directory.tensorboard}"
    warn(f"{path} is not whole. {mended}" + (f", and {len(lost)} are lost." if lost else "."))
    return [row for _, row in sorted((rows | found).items())]


def _row(line: str) -> Row | None:
    try:
        row = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return row if isinstance(row, dict) and type(row.get("iteration")) is int else None


class MetricsLog:
    def __init__(self, directory: RunDirectory, warn: Callable[[str], None]) -> None:
        """It writes nothing yet."""
        self._directory = directory
        self._lines = {row["iteration"]: json.dumps(row) for row in read_metrics(directory, warn)}

    def rewrite(self) -> None:
        from rgsc_jax.store.events import EventFile

        self._write()
        self._events = EventFile(self._directory.tensorboard, self._lines.values())

    def append(self, row: Row) -> None:
        """It replaces the lines of that iteration and later ones, whose work was lost."""
        iteration, line = row["iteration"], json.dumps(row, allow_nan=False)
        earlier = {k: x for k, x in self._lines.items() if k < iteration}
        again, self._lines = len(earlier) < len(self._lines), earlier | {iteration: line}
        if again:
            self.rewrite()
        else:
            self._write()
            self._events.add([line])

    def _write(self) -> None:
        write_atomically(self._directory.metrics, "".join(f"{x}\n" for x in self._lines.values()))
