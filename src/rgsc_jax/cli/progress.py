"""What a training run shows: a header, a line per iteration, and on a terminal a bar."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from rgsc_jax.base import processes
from rgsc_jax.base.errors import Stopped
from rgsc_jax.base.plugins import short_name
from rgsc_jax.cli import shared
from rgsc_jax.run.sizing import SIZED, UNITS
from rgsc_jax.run.strength import describe_sparring
from rgsc_jax.run.wandb_log import WandbLog
from rgsc_jax.run.watcher import Watcher
from rgsc_jax.settings import Config, to_values
from rgsc_jax.settings.growth import work_left
from rgsc_jax.settings.remarks import departures
from rgsc_jax.store import Run
from rgsc_jax.store.metrics import progress_steps
from rgsc_jax.training.log import Metrics

_SILENCE_SECONDS, _SAMPLE_SECONDS = 30, 5
_COLUMNS = {
    "board_size": "board {0}x{0}",
    "states": "states {:>9,}",
    "games": "games {:>6,}",
    "return": "return {:.5g}",
    "loss_policy": "policy loss {:.3f}",
    "loss_value": "value loss {:.3f}",
    "prb_priority": "buffer's regret {:.2f}",
    "states_per_second": "{:,.0f} states/s",
}


class TrainingDisplay(Watcher, contextlib.AbstractContextManager):
    owns_process = True

    def __init__(self, preset_reason: str, log: WandbLog) -> None:
        self._preset_reason, self._log = preset_reason, log
        self._terminal = sys.stdout.isatty()
        columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
        self._bar = Progress(*columns, console=Console(soft_wrap=True), transient=True)
        self._first, self._task = 0, self._bar.add_task("")
        self._clock = self._told = time.monotonic()

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._terminal:
            self._bar.stop()
        if isinstance(error, Stopped) and processes.is_leader():
            print(f"{error} The same command resumes from there.", flush=True)

    def opened(self, run: Run, iteration: int, devices: list[Any], timed: bool) -> None:
        done = run.metrics[:iteration] if iteration else []
        self._measured = [x for x in done if "progress" in x]
        self._foretold = timed  # whoever gave minutes knows how long it takes
        self._config = config = run.config
        what = f"{short_name(config.method)} on {short_name(config.game)}, seed {config.seed}"
        print(f"Training {what}. Preset {config.preset} ({self._preset_reason})")
        print(*departures(config), sep="\n")
        count = len({device.process_index for device in devices})
        spread = f" in {count} processes" if count > 1 else ""
        kind = devices[0].device_kind
        print(f"Run directory {run.path}; devices: {len(devices)} x {kind}{spread}")
        if iteration >= config.iterations:
            print(f"{iteration} iterations are already done. More --iterations or --minutes go on.")
            return
        if iteration:
            print(f"Resuming after iteration {iteration}")
        elif timed and config.preset in UNITS:
            sizes = (f"{name} {to_values(config)[name]}" for name in (*SIZED, "grow"))
            print(f"The size for that time on this machine: {', '.join(sizes)}")
        if config.preset == "paper" and not (timed or iteration):
            print(f"The paper's run takes hours even on an accelerator. {self._shorter}")
        self._log.open(run, iteration)
        print("Compiling (slow once; later runs use the cache)...", flush=True)
        self._clock = time.monotonic()

    def told(self, text: str) -> None:
        print(text, flush=True)

    def warned(self, text: str) -> None:
        shared.warn(text)

    def growing(self, game: str) -> None:
        print(f"Growing to {game}. Compiling...", flush=True)
        self._clock = time.monotonic()

    def compiled(self, iteration: int) -> None:
        self._first = iteration
        print(f"Ready in {time.monotonic() - self._clock:.0f} s", flush=True)
        self._clock = self._told = time.monotonic()
        self._bar.update(self._task, total=self._config.iterations, completed=self._first)
        if self._terminal:
            self._bar.start()

    def planned(self, config: Config, final: bool) -> None:
        self._config = config
        self._bar.update(self._task, total=config.iterations)
        if final:
            self.told(f"At this speed, the minutes allow {config.iterations:,} iterations.")

    def playing(self, share: float) -> None:
        if not self._foretold and (spent := time.monotonic() - self._clock) > _SAMPLE_SECONDS:
            self._foretell(spent / share, self._first)
        if time.monotonic() - self._told > _SILENCE_SECONDS and share < 1:
            self._told = time.monotonic()
            print(f"  self-play is {share:.0%} through this iteration", flush=True)

    def saved(self, metrics: Metrics) -> None:
        self._log.add(metrics)

    def iterated(self, metrics: Metrics) -> None:
        self._told = time.monotonic()
        iteration, total = metrics["iteration"], self._config.iterations
        pace = (time.monotonic() - self._clock) / (iteration - self._first)
        self._foretell(pace, iteration)
        minutes, seconds = divmod(round(pace * work_left(self._config, iteration)), 60)
        left = f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"
        parts = [f"{iteration:>{len(str(total))}}/{total}"]
        parts += [x.format(metrics[k]) for k, x in _COLUMNS.items() if metrics.get(k) is not None]
        self._bar.update(self._task, completed=iteration, description=left)
        print("  ".join(parts if self._terminal else [*parts, left]), flush=True)
        if news := list(self._strength(metrics)):
            print(f"  {'; '.join(news)}", flush=True)

    def _foretell(self, pace: float, iteration: int) -> None:
        """Once, as soon as the speed is known, it warns of a run of hours."""
        hours = pace * work_left(self._config, iteration) / 3600
        if hours > 1 and not self._foretold:
            self.told(f"At this speed the run takes about {hours:,.1f} hours. {self._shorter}")
        self._foretold = True

    @property
    def _shorter(self) -> str:
        smaller = ", and --preset fast is a far smaller run" * (self._config.preset == "paper")
        return f"--minutes N trains for as long as you say{smaller}."

    def _strength(self, metrics: Metrics) -> Iterator[str]:
        if "progress" in metrics:
            self._measured.append(metrics)
            *_, x = progress_steps(self._measured)
            gain = "progress {gain:+z.0f} ± {margin:.0f} Elo since iteration {since}".format_map(x)
            yield gain + f", {x['progress']:+z.0f} in all" * bool(x["since"])
        if (score := metrics.get("strength")) is not None:
            interval = f"{metrics['strength_low']:.0%} to {metrics['strength_high']:.0%}"
            yield f"strength {score:.0%} ({interval}), its score {describe_sparring(self._config)}"
