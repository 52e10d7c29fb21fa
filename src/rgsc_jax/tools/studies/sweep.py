"""Running a sweep: each run is one `rgsc train`, in a process of its own."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rgsc_jax.base import errors, plugins
from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.base.files import check_writable, make_directory, write_atomically
from rgsc_jax.run.effective_settings import effective_settings
from rgsc_jax.settings.resolve import resolve
from rgsc_jax.settings.schema import PLUGGABLE, flag
from rgsc_jax.store.directory import RunDirectory, numbered
from rgsc_jax.store.own_code import edit_warnings
from rgsc_jax.store.ownership import is_locked
from rgsc_jax.tools.studies.launchers import Job, Launcher
from rgsc_jax.tools.studies.sweep_file import Sweep, Trial

MANIFEST = "sweep.json"
_POLL_SECONDS = 0.2


def survey(sweep: Sweep, out: Path, warn: Callable[[str], None] = errors.warn) -> dict[str, str]:
    """Each run's state, "new", "partial" or "finished". It checks all, and writes nothing."""
    check_writable(out, "--out")
    states, edits = {}, list[str]()
    for trial in sweep.trials:
        try:
            states[trial.folder] = _state(trial, out, edits)
        except UsageError as error:
            raise UsageError(f"{trial.folder}: {error}") from None
    for text in {text.partition(" has been edited")[0]: text for text in edits}.values():
        warn(text)  # once for each file
    return states


def run_sweep(
    sweep: Sweep,
    out: Path,
    states: dict[str, str],
    launcher: Launcher,
    flags: Sequence[str],
    tell: Callable[[str], None],
) -> dict[str, str]:
    """Runs all that `survey` found unfinished. Returns why each run that failed did so."""
    _write_manifest(sweep, out)
    waiting = [trial for trial in sweep.trials if states[trial.folder] != "finished"]
    finished = {folder for folder, state in states.items() if state == "finished"}
    running: dict[str, Job] = {}
    failures: dict[str, str] = {}
    awaited: set[str] = set()

    def ended(folder: str, failure: str | None) -> None:
        if failure:
            failures[folder] = failure
        else:
            finished.add(folder)
        count = f"[{len(finished) + len(failures)}/{len(states)}]"
        tell(f"{count} {folder} " + (f"failed: {failure}" if failure else "finished"))

    try:
        while waiting or running:
            for trial in list(waiting):
                if trial.source in failures:
                    waiting.remove(trial)
                    ended(trial.folder, f"it starts from {trial.source}, which failed")
                elif launcher.has_room() and (trial.source is None or trial.source in finished):
                    if is_locked(out / trial.folder):  # as by the run of a sweep that was killed
                        if trial.folder not in awaited:
                            tell(f"{trial.folder} is held by another process, and waits for it")
                        awaited.add(trial.folder)
                        continue
                    waiting.remove(trial)
                    make_directory((out / trial.folder).parent, "--out")
                    try:
                        running[trial.folder] = launcher.start(
                            [*_command(trial, out), *flags], _log(out, trial.folder)
                        )
                        tell(f"{trial.folder} started")
                    except RunError as error:
                        ended(trial.folder, str(error))
            time.sleep(_POLL_SECONDS)
            for folder, job in list(running.items()):
                if (status := job.poll()) is not None:
                    del running[folder]
                    ended(folder, _cause(status, _log(out, folder)) if status else None)
    finally:
        if running:
            tell(f"Stopping {len(running)} runs. Each first saves its iteration.")
        launcher.stop()
    return failures


def _values(trial: Trial, out: Path) -> dict[str, object]:
    if not trial.source:
        return trial.values
    source, directory = str((out / trial.source).resolve()), RunDirectory(out / trial.folder)
    if directory.config.exists():  # a copy of a sweep still names the run in the original
        stored = Path(directory.read_config().init_from)
        source = str(stored) if stored.match(f"*/{trial.source}") and stored.exists() else source
    return trial.values | {"init_from": source}


def _state(trial: Trial, out: Path, edits: list[str]) -> str:
    if any(plugins.is_reference(trial.values.get(name)) for name in PLUGGABLE):
        from rgsc_jax.learn.build import make_agent

        make_agent(resolve(trial.values)[0].config)  # which loads and checks the user's classes
    directory = RunDirectory(out / trial.folder)
    if trial.source and not directory.config.exists():  # its source may be yet to come
        return "new"
    config = effective_settings(resolve(_values(trial, out))[0], directory, devices=1).config
    directory.check(config, changeable=())  # the seeds of an arm must all train alike
    edits += edit_warnings(directory, config)
    saved = directory.saved_iterations()
    if saved >= config.iterations and saved in numbered(directory.snapshots):
        return "finished"
    return "partial" if saved else "new"


def _command(trial: Trial, out: Path) -> list[str]:
    settings = [f"{flag(name)}={value}" for name, value in _values(trial, out).items()]
    place = f"--out={(out / trial.folder).resolve()}"
    return [sys.executable, "-m", "rgsc_jax", "train", *settings, place, "--no-final-match"]


def _log(out: Path, folder: str) -> Path:
    return (out / f"{folder}.log").resolve()


def _cause(status: int, log: Path) -> str:
    lines = []
    with contextlib.suppress(OSError):
        lines = log.read_bytes()[-4096:].decode(errors="replace").strip().splitlines()
    causes = [line for line in lines if line.startswith("rgsc: error: ")] or lines
    words = causes[-1].removeprefix("rgsc: error: ") if causes else "no output"
    return f"{'killed' if status < 0 else words} (status {status}; see {log})"


def _write_manifest(sweep: Sweep, out: Path) -> None:
    """What a report needs besides the runs. Runs of an earlier, wider sweep here stay in it."""
    path, runs = out / MANIFEST, {}
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        earlier = json.loads(path.read_bytes())["runs"]
        runs = {name: x for name, x in earlier.items() if (out / name / "config.toml").exists()}
    sources = {trial.source for trial in sweep.trials}
    runs |= {x.folder: {"arm": x.arm, "reported": x.folder not in sources} for x in sweep.trials}
    manifest = {"baseline": sweep.baseline, "report": sweep.evaluation.given(), "runs": runs}
    make_directory(out, "--out")
    write_atomically(path, json.dumps(manifest, indent=2) + "\n")
