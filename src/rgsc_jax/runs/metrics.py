"""A run's metrics: `metrics.jsonl`, mirrored as TensorBoard events."""

import json
from pathlib import Path
from typing import Any

from rgsc_jax.errors import RunError
from rgsc_jax.files import read_text, write_atomically
from rgsc_jax.runs.directory import RunDirectory


def read_metrics(path: Path) -> list[dict[str, Any]]:
    lines = read_text(path, max_megabytes=1024).splitlines() if path.exists() else []
    try:
        return [json.loads(line) for line in lines if line.strip()]
    except json.JSONDecodeError as error:
        raise RunError(
            f"{path} is damaged at {error.doc[:60]!r}. Mend or remove that line."
        ) from None


class MetricsLog:
    def __init__(self, directory: RunDirectory, iteration: int) -> None:
        """Opens the log as it stood at `iteration`; later lines belong to work that was lost."""
        from tensorboardX import SummaryWriter  # slow to import, and readers do not need it

        self._path = directory.metrics
        self._rows = [row for row in read_metrics(self._path) if row["iteration"] <= iteration]
        for stale in directory.tensorboard.glob("events.out.tfevents.*"):
            stale.unlink()
        self._events = SummaryWriter(str(directory.tensorboard.absolute()))
        self._write(self._rows)

    def append(self, row: dict[str, Any]) -> None:
        self._rows.append(row)
        self._write([row])

    def close(self) -> None:
        self._events.close()

    def _write(self, new_rows: list[dict[str, Any]]) -> None:
        lines = (json.dumps(row, allow_nan=False) + "\n" for row in self._rows)
        write_atomically(self._path, "".join(lines))
        for row in new_rows:
            for name, value in row.items():
                if value is not None and name != "iteration":
                    self._events.add_scalar(name, value, row["iteration"])
        self._events.flush()
