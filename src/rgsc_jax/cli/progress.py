"""What a training run shows: its settings, a line per iteration, and on a terminal a bar."""

import contextlib
import dataclasses
import sys
import time
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from rgsc_jax.runs.loop import Watcher
from rgsc_jax.settings.schema import Config
from rgsc_jax.training.trainer import Metrics

_COLUMNS = {
    "states": "states {:>9,}",
    "games": "games {:>6,}",
    "loss_policy": "policy {:.3f}",
    "loss_value": "value {:.3f}",
    "prb_priority": "PRB {:.2f}",
    "states_per_second": "{:,.0f} states/s",
}


class TrainingDisplay(Watcher, contextlib.AbstractContextManager):
    def __init__(self, config: Config, preset_reason: str) -> None:
        self._config = config
        self._preset_reason = preset_reason
        self._terminal = sys.stdout.isatty()
        self._bar = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.description}"),
            console=Console(soft_wrap=True),
            transient=True,
        )
        self._first = 0
        self._clock = time.monotonic()

    def __exit__(self, kind: Any, *details: Any) -> None:
        if self._terminal:
            self._bar.stop()
        if kind is KeyboardInterrupt:
            print("The same command resumes from the last iteration shown.")

    def opened(self, path: Path, iteration: int, devices: list[Any]) -> None:
        print(f"Preset {self._config.preset} ({self._preset_reason})")
        settings = dataclasses.asdict(self._config)
        sections = {name: x for name, x in settings.items() if isinstance(x, dict)}
        for title, values in {"run": settings, **sections}.items():
            pairs = (f"{name}={x}" for name, x in values.items() if name not in sections)
            print(f"  {title:<9}{' '.join(pairs)}")
        print(f"Run directory {path}; devices: {len(devices)} x {devices[0].device_kind}")
        self._first = iteration
        if iteration >= self._config.iterations:
            print(
                f"{iteration} iterations are already done. A larger --iterations extends the run."
            )
            return
        if iteration:
            print(f"Resuming after iteration {iteration}")
        print("Compiling (slow once; later runs use the cache)...", flush=True)
        self._clock = time.monotonic()

    def compiled(self) -> None:
        print(f"Compiled in {time.monotonic() - self._clock:.0f} s", flush=True)
        self._clock = time.monotonic()
        self._task = self._bar.add_task("", total=self._config.iterations, completed=self._first)
        if self._terminal:
            self._bar.start()

    def iterated(self, metrics: Metrics) -> None:
        iteration, total = metrics["iteration"], self._config.iterations
        pace = (time.monotonic() - self._clock) / (iteration - self._first)
        minutes, seconds = divmod(round(pace * (total - iteration)), 60)
        left = f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"
        parts = [f"{iteration:>{len(str(total))}}/{total}"]
        parts += [
            text.format(metrics[name])
            for name, text in _COLUMNS.items()
            if metrics.get(name) is not None
        ]
        self._bar.update(self._task, completed=iteration, description=left)
        print("  ".join(parts if self._terminal else [*parts, left]), flush=True)
