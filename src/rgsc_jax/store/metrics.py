"""A run's metrics: `metrics.jsonl`, mirrored as TensorBoard events."""

import json
from pathlib import Path
from typing import Any

from rgsc_jax.base.errors import RunError
from rgsc_jax.base.files import read_text, write_atomically
from rgsc_jax.store.directory import RunDirectory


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
        from rgsc_jax.store.events import EventFile  # slow to import, and readers do not need it

        self._path = directory.metrics
        rows = [row for row in read_metrics(self._path) if row["iteration"] <= iteration]
        self._text, self._events = "", EventFile(directory.tensorboard)
        self.append(*rows)

    def append(self, *rows: dict[str, Any]) -> None:
        self._text += "".join(json.dumps(row, allow_nan=False) + "\n" for row in rows)
        write_atomically(self._path, self._text)
        self._events.add(list(rows))
