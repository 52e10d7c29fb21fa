"""A run's metrics: `metrics.jsonl`, and a copy of their numbers for TensorBoard."""

import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from rgsc_jax.base import RunError, errors, make_directory, write_atomically
from rgsc_jax.base.files import as_text, is_remote
from rgsc_jax.store.directory import RunDirectory

Row = dict[str, Any]


def read_metrics(directory: RunDirectory, warn: Callable[[str], None] = errors.warn) -> list[Row]:
    """By iteration. A file that is cut short gives what it has."""
    path, expected = directory.metrics, set(range(1, directory.saved_iterations() + 1))
    text = as_text(path.read_bytes()) if path.exists() else ""
    lines = [line for line in text.replace("\0", "\n").split("\n") if line.strip()]
    parsed = list(map(_row, lines))
    for line in (x for x, row in zip(lines[:-1], parsed, strict=False) if not row):
        raise RunError(f"{path} is damaged at {line[:60]!r}. Mend or remove that line.")
    rows = {row["iteration"]: row for row in parsed if row}
    if lost := expected - rows.keys():
        warn(f"{path} is not whole: it lacks {len(lost)} of the run's {len(expected)} iterations.")
    return list(rows.values())


def training_seconds(rows: list[Row], iteration: int) -> float:
    """Up to that iteration, without compiling, measuring and saving."""
    names = "selfplay_seconds", "train_seconds", "warmup_seconds", "records_seconds"
    return sum(row.get(x, 0) for row in rows if row["iteration"] <= iteration for x in names)


def progress_steps(rows: list[Row]) -> Iterator[Row]:
    """The rows with progress, each with its own match's `gain` and `margin`, and `since` when."""
    known, anchor = {0: {"progress": 0, "progress_margin": 0}}, 0
    for row in (x for x in rows if "progress" in x):
        base, known[row["iteration"]] = known.get(anchor, known[0]), row
        margin = max(row["progress_margin"] ** 2 - base["progress_margin"] ** 2, 0) ** 0.5
        yield row | {"gain": row["progress"] - base["progress"], "margin": margin, "since": anchor}
        anchor = row["progress_anchor"]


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
        self._events: Any = None

    def append(self, row: Row) -> None:
        """It replaces the lines of that iteration and later ones, whose work was lost."""
        iteration, line = row["iteration"], json.dumps(row, allow_nan=False)
        self._lines = {k: x for k, x in self._lines.items() if k < iteration} | {iteration: line}
        self._write()
        self._tell_tensorboard(row)

    def drop_after(self, last: int) -> None:
        if max(self._lines, default=0) > last:
            self._lines = {k: x for k, x in self._lines.items() if k <= last}
            self._write()

    def close(self) -> None:
        if self._events:
            self._events.close()

    def _write(self) -> None:
        write_atomically(self._directory.metrics, "".join(f"{x}\n" for x in self._lines.values()))

    def _tell_tensorboard(self, row: Row) -> None:
        # `SummaryWriter` writes from a thread, whose failure on a full disk would hang the run.
        from tensorboardX.event_file_writer import EventsWriter
        from tensorboardX.proto.event_pb2 import Event, SessionLog

        event = Event(wall_time=time.time(), step=row["iteration"])
        if self._events is None:
            make_directory(folder := self._directory.tensorboard, "--out")
            prefix = (folder if is_remote(folder) else folder.absolute()) / "events"
            self._events = EventsWriter(str(prefix), f".{time.time_ns()}")
            # As `purge_step` does, this hides what earlier files have from this iteration on.
            start = SessionLog(status=SessionLog.START)
            self._events.write_event(Event(step=event.step, session_log=start))
        for name, value in row.items():
            if isinstance(value, int | float) and name != "iteration":
                event.summary.value.add(tag=name, simple_value=value)
        self._events.write_event(event)
        self._events.flush()
