"""Groups the runs of some directories by game, and then into arms. Free of JAX."""

import collections
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError, unknown
from rgsc_jax.base.files import read_text
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.request import departures_from_preset
from rgsc_jax.settings.schema import to_values
from rgsc_jax.store.run import Run, load_run
from rgsc_jax.tools.studies.evaluation import Evaluation
from rgsc_jax.tools.studies.results import RESULTS
from rgsc_jax.tools.studies.sweep import MANIFEST
from rgsc_jax.tools.studies.sweep_file import UNLEARNT


@dataclass(frozen=True)
class Comparison:
    game: str
    arms: dict[str, list[Run]]  # the baseline first; runs by seed
    notes: list[str]  # what a reader must know about missing or unfinished runs

    @property
    def baseline(self) -> str:
        return next(iter(self.arms))

    @property
    def solo(self) -> bool:
        return parse_game(self.game).solo

    @property
    def time_limit(self) -> int:
        """One for all the episodes that are compared."""
        return max(run.config.selfplay.time_limit for run in self.runs)

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.arms.values() for run in runs]


def gather(
    directories: Sequence[Path], baseline: str | None
) -> tuple[list[Comparison], Evaluation]:
    """Each directory is a sweep, a run, or has runs in it or one level further down."""
    labels: dict[Path, str | None] = {}
    notes, named, evaluation = [], baseline, Evaluation()
    for directory in directories:
        if (directory / MANIFEST).exists():
            arms, its_baseline, evaluation = _read_manifest(directory / MANIFEST)
            here = {directory / x: arm for x, arm in arms.items() if (directory / x).exists()}
            if len(here) < len(arms):
                notes.append(_absence(directory, len(arms) - len(here), len(arms)))
            labels |= here
            named = named or its_baseline
        else:
            labels |= dict.fromkeys(_runs_in(directory))

    by_game: dict[str, dict[Run, str | None]] = collections.defaultdict(dict)
    for path in {path.resolve(): path for path in labels}.values():
        run = load_run(path) if (path / "config.toml").exists() else None
        if run is None or max(run.snapshots, default=0) == 0:
            notes.append(f"{path} has no trained snapshot, and is left out.")
            continue
        if run.snapshots[-1] < run.config.iterations:
            notes.append(f"{path} has {run.snapshots[-1]} of {run.config.iterations} iterations.")
        by_game[run.config.game_name][run] = labels[path]
    if not by_game:
        raise UsageError(f"{' '.join(notes[:3])} There is nothing to report. Train first.")
    games = {game: _group(runs) for game, runs in by_game.items()}
    every_arm = [arm for arms in games.values() for arm in arms]
    if baseline and baseline.lower() not in map(str.lower, every_arm):
        raise unknown("baseline", baseline, dict.fromkeys(every_arm))
    return [Comparison(x, _baseline_first(games[x], named), notes) for x in games], evaluation


def _absence(directory: Path, absent: int, total: int) -> str:
    note = f"{directory} lacks {absent} of its {total} runs, which are left out."
    if (table := directory / RESULTS).exists():
        note += f" `rgsc report --results {table}` includes any that were measured elsewhere."
    return note


def _read_manifest(path: Path) -> tuple[dict[str, str], str | None, Evaluation]:
    try:
        manifest = json.loads(read_text(path, max_megabytes=16))
        arms = {name: str(x["arm"]) for name, x in manifest["runs"].items() if x["reported"]}
        return arms, manifest["baseline"], Evaluation.of(manifest["report"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise UsageError(f"{path} is damaged. `rgsc sweep` writes it again.") from None


def _runs_in(directory: Path) -> Iterator[Path]:
    for pattern in ("config.toml", "*/config.toml", "*/*/config.toml"):
        if found := sorted(directory.glob(pattern)):
            return (config.parent for config in found)
    raise UsageError(f"{directory} holds no run or sweep. Give what `rgsc train` or `sweep` wrote.")


def _group(labels: dict[Run, str | None]) -> dict[str, list[Run]]:
    """Runs are seeds of one arm only if all their other settings agree."""
    arms: dict[str, list[Run]] = {}
    describe = _describer([run for run, label in labels.items() if label is None])
    for run, label in labels.items():
        name = stem = label or describe(run)
        for number in range(2, len(labels) + 2):
            if name not in arms or _settings(arms[name][0]) == _settings(run):
                break
            name = f"{stem} ({number})"
        for twin in arms.setdefault(name, []):
            if twin.config.seed == run.config.seed:
                raise UsageError(
                    f"{twin.path} and {run.path} have the same settings and seed, so they are "
                    "not two samples. Leave one out."
                )
        arms[name].append(run)
    return {name: sorted(runs, key=lambda run: run.config.seed) for name, runs in arms.items()}


def _describer(runs: list[Run]) -> Callable[[Run], str]:
    """Names a run by its method, and by the settings in which the runs differ."""
    settings = [_settings(run) for run in runs]
    differing = [
        x
        for x in {k: 0 for each in settings for k in each}
        if len({each.get(x) for each in settings}) > 1
    ]
    # A preset's own values for each method tell nothing that the method does not.
    chosen = {"agent", "preset", "init_from", "records", "starts"}
    chosen |= {name for run in runs for name in departures_from_preset(run.config)}
    differing = [name for name in differing if name in chosen]
    # Each of these brings many other differences with it.
    differing = [name for name in ("agent", "preset") if name in differing] or differing

    def describe(run: Run) -> str:
        parts = (f"{name}={x}" for name, x in _settings(run).items() if name in differing)
        return ", ".join([plugins.short_name(run.config.method), *parts])

    return describe


def _settings(run: Run) -> dict[str, Any]:
    values = to_values(run.config) | {"init_from": bool(run.config.init_from)}
    # With a cooldown, the length of a run changes what it learns on the way.
    length = () if run.config.learner.cooldown else ("iterations",)
    return {k: x for k, x in values.items() if k not in (*UNLEARNT, *length)}


def _baseline_first(arms: dict[str, list[Run]], named: str | None) -> dict[str, list[Run]]:
    def rank(arm: str) -> tuple[bool, bool]:
        return arm.lower() != (named or "").lower(), arms[arm][0].config.method != "alphazero"

    baseline = min(arms, key=rank)
    return {baseline: arms[baseline]} | arms
