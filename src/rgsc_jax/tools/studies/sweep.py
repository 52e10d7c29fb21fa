"""Running a sweep: each run is one `rgsc train`, and each finished seed is then measured."""

import contextlib
import json
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rgsc_jax.base import RunError, UsageError, errors, plugins, trust
from rgsc_jax.base.files import check_writable, make_directory, read_text, write_atomically
from rgsc_jax.run.effective_settings import effective_settings
from rgsc_jax.settings import flag
from rgsc_jax.settings.request import resolve
from rgsc_jax.settings.schema import PLUGGABLE
from rgsc_jax.store import RunDirectory
from rgsc_jax.store.identity import code_digest, edit_warnings
from rgsc_jax.store.ownership import is_locked
from rgsc_jax.store.saves import numbered
from rgsc_jax.tools.studies.launchers import Job, Launcher
from rgsc_jax.tools.studies.results import RESULTS, Cell, Result, add_results, lock_of, read_results
from rgsc_jax.tools.studies.sweep_file import Sweep, Trial, as_name

TABLED = "in the table"  # the state of a run that is not here, and whose results are
_MEASURING = "_measuring"
MANIFEST = "sweep.json"
_POLL_SECONDS = 0.05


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


def survey(
    sweep: Sweep, out: Path, warn: Callable[[str], None] = errors.warn, table: Sequence[Result] = ()
) -> dict[str, str]:
    """Each run's state: "new", "partial", "finished" or `TABLED`. It writes nothing."""
    check_writable(out, "--out")
    if (out / MANIFEST).exists():
        read_manifest(out / MANIFEST)
    states, edits = {}, list[str]()
    for trial in sweep.trials:
        try:
            states[trial.folder] = _state(trial, out, edits)
        except UsageError as error:
            raise UsageError(f"{trial.folder}: {error}") from None
    for text in {text.partition(" has been edited")[0]: text for text in edits}.values():
        warn(text)  # once for each file
    _check_table(sweep, states, table, warn)
    cells, known = sweep.cells(), {(x.cell, x.arm, x.settings) for x in table}
    unknown = {
        x.cell for y in cells.values() for x in y if (x.cell, x.arm, x.settings) not in known
    }
    needed = {trial.folder for cell in unknown for trial in cells[cell]}
    for trial in reversed(sweep.trials):  # a source stands above the runs that start from it
        if trial.folder in needed:
            needed.add(trial.source or trial.folder)
        elif states[trial.folder] != "finished":
            states[trial.folder] = TABLED
    return states


def _check_table(
    sweep: Sweep, states: dict[str, str], table: Sequence[Result], warn: Callable[[str], None]
) -> None:
    """Rows whose runs are here can be measured again. Others must fit as they are."""
    trials = [trial for own in sweep.cells().values() for trial in own]
    here = {(x.cell, x.arm) for x in trials if states[x.folder] != "new"}
    arms, others = {(x.cell[0], x.arm): x for x in trials}, set()
    codes = {key: code_digest(resolve(x.values)[0].config) for key, x in arms.items() if table}
    for row in table:
        if (trial := arms.get((row.game, row.arm))) is None:
            continue
        same = row.settings == trial.settings and row.match == sweep.evaluation.digest()
        if not same and (row.cell, row.arm) not in here and row.seed in {x.cell[1] for x in trials}:
            kind = "[report] settings" if row.settings == trial.settings else "settings"
            raise UsageError(
                f"the table has {row.arm} in {row.game}, seed {row.seed}, with other {kind} than "
                "this sweep's. Give the sweep that made it, or another --out and no --results."
            )
        if row.code != codes[row.game, row.arm]:
            others.add(row.code)
    if others and {"new", "partial"} & set(states.values()):
        warn(
            f"the table's runs were trained by other code ({', '.join(sorted(others))}). A report "
            "pools new seeds with them only if it is given --mixed-code."
        )


def run_sweep(
    sweep: Sweep,
    out: Path,
    states: dict[str, str],
    launcher: Launcher,
    flags: Sequence[str],
    tell: Callable[[str], None],
) -> dict[str, str]:
    """Does all that `survey` found undone. Returns why each job that failed did so."""
    _write_manifest(sweep, out)
    schedule, running = Schedule(sweep, out, states, flags), dict[str, Job]()
    announced: set[str] = set()

    def ended(name: str, failure: str | None) -> None:
        if failure:
            schedule.failures[name] = failure
        if name in states:
            schedule.finished |= set() if failure else {name}
            done = len(schedule.finished) + len(schedule.failures.keys() & states.keys())
            outcome = f"failed: {failure}" if failure else "finished"
            tell(f"[{done}/{len(states)}] {name} {outcome}")
        elif failure:
            tell(f"{name} failed: {failure}")
        else:
            rows = read_results([schedule.table_of(name)])
            add_results(out / RESULTS, rows)
            schedule.table_of(name).unlink()
            tell(f"{rows[0].game}, seed {rows[0].seed}, is in {out / RESULTS}")

    try:
        while schedule.waiting or running:
            for name, command in schedule.ready() if launcher.has_room() else ():
                del schedule.waiting[name]
                try:
                    if command:
                        make_directory((out / name).parent, "--out")
                        running[name] = launcher.start(command, _log(out, name))
                        tell(f"{name} started")
                    elif name in states:
                        ended(name, schedule.failures[name])
                except RunError as error:
                    ended(name, str(error))
                if not launcher.has_room():
                    break
            for name in schedule.held - announced:
                tell(f"{name} is held by another process, and waits for it")
                announced.add(name)
            time.sleep(_POLL_SECONDS)
            for name, job in list(running.items()):
                if (status := job.poll()) is not None:
                    del running[name]
                    ended(name, _cause(status, _log(out, name)) if status else None)
    finally:
        if running:
            tell(f"Stopping {len(running)} runs. Each first saves its iteration.")
        launcher.stop()
    return schedule.failures


def _state(trial: Trial, out: Path, edits: list[str]) -> str:
    if any(plugins.is_reference(trial.values.get(name)) for name in PLUGGABLE):
        from rgsc_jax.training.build import make_agent

        make_agent(resolve(trial.values)[0].config)  # which loads and checks the user's classes
    directory = RunDirectory(out / trial.folder)
    if trial.source and not directory.config.exists():  # its source may be yet to come
        return "new"
    config = effective_settings(resolve(values_in(trial, out))[0], directory, devices=1).config
    directory.check(config, changeable=())  # the seeds of an arm must all train alike
    edits += edit_warnings(directory, config)
    saved = directory.saved_iterations()
    if saved > config.iterations:
        raise UsageError(
            f"it has {saved} iterations, and this sweep asks for {config.iterations}. Ask for as "
            "many, or give another --out."
        )
    if saved == config.iterations and saved in numbered(directory.snapshots):
        return "finished"
    return "partial" if saved else "new"


def _log(out: Path, folder: str) -> Path:
    return (out / f"{folder}.log").resolve()


def _cause(status: int, log: Path) -> str:
    lines = []
    with contextlib.suppress(OSError):
        lines = log.read_bytes()[-4096:].decode(errors="replace").strip().splitlines()
    causes = [line for line in lines if line.startswith("rgsc: error: ")] or lines
    words = causes[-1].removeprefix("rgsc: error: ") if causes else "no output"
    return f"{'killed' if status < 0 else words} (status {status}; see {log})"


def read_manifest(path: Path) -> dict[str, Any]:
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError):
        found = json.loads(read_text(path, max_megabytes=16))
        whole = all(x.keys() >= {"arm", "reported"} for x in found["runs"].values())
        if whole and "baseline" in found and isinstance(found["report"], dict):
            return found
    raise UsageError(f"{path} is not as `rgsc sweep` wrote it. Move or remove it.")


def _write_manifest(sweep: Sweep, out: Path) -> None:
    """What a report needs besides the runs. Runs of an earlier, wider sweep here stay in it."""
    path, sources = out / MANIFEST, {trial.source for trial in sweep.trials}
    make_directory(out, "--out")
    with lock_of(path):
        earlier = read_manifest(path)["runs"] if path.exists() else {}
        runs = {name: x for name, x in earlier.items() if (out / name / "config.toml").exists()}
        for x in sweep.trials:
            runs[x.folder] = {"arm": x.arm, "reported": x.folder not in sources}
        manifest = {"baseline": sweep.baseline, "report": sweep.evaluation.given(), "runs": runs}
        write_atomically(path, json.dumps(manifest, indent=2) + "\n")
    trust.remember(plugins.code_in(sweep.evaluation.opponents or ()))
