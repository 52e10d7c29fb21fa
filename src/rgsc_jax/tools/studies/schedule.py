"""The order of a sweep's jobs, and their commands."""

import json
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from rgsc_jax.base import trust
from rgsc_jax.settings.schema import flag
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.ownership import is_locked
from rgsc_jax.tools.studies.results import RESULTS, Cell, read_results
from rgsc_jax.tools.studies.sweep_file import Sweep, Trial, as_name

TABLED = "in the table"
"""The state of a run that is not here, and whose results are."""
_MEASURING = "_measuring"


class Schedule:
    """What is yet to start, in order: a seed's runs of a game, and then their measuring."""

    def __init__(self, sweep: Sweep, out: Path, states: dict[str, str], flags: Sequence[str]):
        self._sweep, self._out, self._flags, self._cells = sweep, out, flags, sweep.cells()
        self.finished = {name for name, x in states.items() if x in ("finished", TABLED)}
        self.failures: dict[str, str] = {}
        self._own = uuid.uuid4().hex[:8]
        self.held: set[str] = set()
        table = read_results([out / RESULTS] if (out / RESULTS).exists() else [])
        known = {(x.cell, x.arm, x.settings, x.match) for x in table}
        closing = {
            max(own, key=sweep.trials.index).folder: cell
            for cell, own in self._cells.items()
            if any((cell, x.arm, x.settings, sweep.evaluation.digest()) not in known for x in own)
            and all(states[x.folder] != TABLED for x in own)
        }
        self.waiting: dict[str, Trial | Cell] = {}
        for trial in sweep.trials:
            if trial.folder not in self.finished:
                self.waiting[trial.folder] = trial
            if cell := closing.get(trial.folder):
                self.waiting[f"{_MEASURING}/{as_name(cell[0])}-seed{cell[1]}"] = cell

    def ready(self) -> Iterator[tuple[str, list[str] | None]]:
        """Each job that can start, and its command. None if what it needs has failed."""
        for name, job in list(self.waiting.items()):
            if not isinstance(job, Trial):
                if {x.folder for x in self._cells[job]} <= {*self.finished, *self.failures}:
                    yield name, self._measuring(name, job)
            elif job.source in self.failures:
                self.failures[name] = f"it starts from {job.source}, which failed"
                yield name, None
            elif job.source is None or job.source in self.finished:
                if is_locked(self._out / name):  # as by the run of a sweep that was killed
                    self.held.add(name)
                else:
                    yield name, [*_command(job, self._out), *self._flags]

    def table_of(self, name: str) -> Path:
        """Where a measuring job writes. Another sweep here may be measuring the same seed."""
        return (self._out / f"{name}-{self._own}.csv").resolve()

    def _measuring(self, name: str, cell: Cell) -> list[str] | None:
        done = (x for x in self._cells[cell] if x.folder in self.finished)
        runs = {x.arm: (str((self._out / x.folder).resolve()), x.settings) for x in done}
        job = {"runs": runs, "report": self._sweep.evaluation.given(), "code": sorted(trust.named)}
        job["out"] = str(self.table_of(name))
        return ["rgsc_jax.tools.studies.measuring", json.dumps(job)] if runs else None


def values_in(trial: Trial, out: Path) -> dict[str, object]:
    if not trial.source:
        return trial.values
    source, directory = str((out / trial.source).resolve()), RunDirectory(out / trial.folder)
    if directory.config.exists():  # a copy of a sweep still names the run in the original
        stored = Path(directory.read_config().init_from)
        source = str(stored) if stored.match(f"*/{trial.source}") and stored.exists() else source
    return trial.values | {"init_from": source}


def _command(trial: Trial, out: Path) -> list[str]:
    settings = [f"{flag(name)}={value}" for name, value in values_in(trial, out).items()]
    place = f"--out={(out / trial.folder).resolve()}"
    return ["rgsc_jax", "train", *settings, place, "--no-final-match"]
