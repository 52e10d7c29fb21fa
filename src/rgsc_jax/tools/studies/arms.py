"""Groups the runs of some directories by game, and then into arms. Free of JAX."""

import collections
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base import UsageError, plugins, trust, unknown
from rgsc_jax.settings import Config
from rgsc_jax.settings.request import departures_from_preset
from rgsc_jax.store import Run, RunDirectory, Snapshot, find_snapshot, load_run
from rgsc_jax.store.identity import identity, settings_digest
from rgsc_jax.tools.studies.evaluation import Evaluation
from rgsc_jax.tools.studies.results import RESULTS
from rgsc_jax.tools.studies.sweep import MANIFEST, read_manifest


class Entrant(NamedTuple):
    """A run as it is measured."""

    arm: str
    snapshot: Snapshot
    settings: str  # their digest
    whole: bool = True  # if not, it plays others at the states that both have reached


Arms = dict[str, list[Entrant]]  # those of one game: the baseline first, and runs by seed


def gather(
    directories: Sequence[Path], baseline: str | None
) -> tuple[dict[str, Arms], Evaluation, list[str]]:
    """By game, and notes on what is missing. A directory is a sweep, a run, or holds runs."""
    labels: dict[Path, str | None] = {}
    notes, named, evaluation = list[str](), baseline, Evaluation()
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
        else:
            by_game[run.config.game_name][run] = labels[path]
    if not by_game:
        raise UsageError(f"{' '.join(notes[:3])} There is nothing to report. Train first.")
    games = {game: _entrants(runs, named, notes) for game, runs in by_game.items()}
    every_arm = [arm for arms in games.values() for arm in arms]
    if baseline and baseline.lower() not in map(str.lower, every_arm):
        raise unknown("baseline", baseline, dict.fromkeys(every_arm))
    return games, evaluation, notes


def seeds_of(arms: Arms) -> Iterator[list[Entrant]]:
    """The runs that meet: those of one seed, or if the arms share none, each arm's n-th."""
    seeds = [[x.snapshot.run.config.seed for x in own] for own in arms.values()]
    places = seeds if set.intersection(*map(set, seeds)) else [[*range(len(x))] for x in seeds]
    entrants = [*zip(itertools.chain(*places), itertools.chain(*arms.values()), strict=True)]
    for place in sorted({place for place, _ in entrants}):
        yield [x for own, x in entrants if own == place]


def nearest(run: Run, states: int) -> Snapshot:
    trained = (Snapshot(run, x) for x in reversed(run.snapshots) if x)
    return min(trained, key=lambda x: abs(x.states - states))


def regret_definition(config: Config) -> str:
    """Regrets of different definitions have different scales, and never share an axis."""
    if plugins.is_reference(config.method):
        return plugins.short_name(config.bound(config.method))
    horizon = f" over {config.targets.regret_horizon} plies" * config.has_chance
    scaled = ", by the margin" * config.targets.margin_in_regret
    return "policy" if config.control.regret == "policy" else f"outcome{horizon}{scaled}"


def _absence(directory: Path, absent: int, total: int) -> str:
    note = f"{directory} lacks {absent} of its {total} runs, which are left out."
    if (table := directory / RESULTS).exists():
        note += f" `rgsc report --results {table}` includes any that were measured elsewhere."
    return note


def _read_manifest(path: Path) -> tuple[dict[str, str], str | None, Evaluation]:
    manifest = read_manifest(path)
    arms = {name: str(x["arm"]) for name, x in manifest["runs"].items() if x["reported"]}
    evaluation = Evaluation.of(manifest["report"])
    trust.stored.update(plugins.code_in(evaluation.opponents or ()))
    return arms, manifest["baseline"], evaluation


def _runs_in(directory: Path) -> Iterator[Path]:
    for pattern in ("config.toml", "*/config.toml", "*/*/config.toml"):
        if found := sorted(directory.glob(pattern)):
            return (config.parent for config in found)
    raise UsageError(f"{directory} holds no run or sweep. Give what `rgsc train` or `sweep` wrote.")


def _entrants(labels: dict[Run, str | None], baseline: str | None, notes: list[str]) -> Arms:
    """A sweep's finished runs are measured at their ends, and any others at equal states."""
    groups, ends = _group(labels), {run: find_snapshot(run) for run in labels}
    finished = [run for run in labels if ends[run].iteration >= run.config.iterations]
    common = min((ends[run].states for run in finished if not labels[run]), default=0)
    arms: Arms = {}
    for (arm, settings), runs in groups.items():
        kept = [run for run in runs if run in finished] or runs
        for run in (x for x in runs if x not in finished):
            fate = "" if run in kept else ", and is left out"
            reached = f"{run.snapshots[-1]} of {run.config.iterations} iterations"
            notes.append(f"{run.path} has {reached}{fate}.")
        whole = kept[0] in finished
        states = common if whole and not labels[kept[0]] else min(ends[x].states for x in kept)
        arms[arm] = [Entrant(arm, nearest(run, states), settings, whole) for run in kept]

    def rank(arm: str) -> tuple[bool, ...]:
        x, is_baseline = arms[arm][0], arm.lower() == (baseline or "").lower()
        return not is_baseline, not x.whole, x.snapshot.run.config.method != "alphazero"

    return {arm: arms[arm] for arm in sorted(arms, key=rank)}


def _group(labels: dict[Run, str | None]) -> dict[tuple[str, str], list[Run]]:
    """By name and digest. Runs are seeds of one arm only if they are the same in all else."""
    facts = {run: _facts(run, labels) for run in labels}
    describe = _describer({run: x for run, x in facts.items() if not labels[run]})
    arms: dict[str, list[Run]] = {}
    for run in sorted(labels, key=lambda run: run.config.seed):
        name = stem = labels[run] or describe(run)
        for number in range(2, len(labels) + 2):
            if name not in arms or facts[arms[name][0]] == facts[run]:
                break
            name = f"{stem} ({number})"
        for twin in (x for x in arms.setdefault(name, []) if x.config.seed == run.config.seed):
            raise UsageError(
                f"{twin.path} and {run.path} have the same settings and seed, so they are not two "
                "samples. Leave one out."
            )
        arms[name].append(run)
    return {(arm, settings_digest(facts[x[0]] | {"code": ""})): x for arm, x in arms.items()}


def _facts(run: Run, labels: dict[Run, str | None]) -> dict[str, Any]:
    own = {x.partition("/")[2] for x in RunDirectory(run.path).trained_by().split("+")}
    facts = identity(run) | {"code": "+".join(sorted(own))}  # ours is checked in the rows
    source = Path(run.config.init_from)
    same_sweep = source.parts[-3:-2] == run.path.resolve().parts[-3:-2]
    if labels[run] and source.name == run.path.name and same_sweep:
        facts["init_from"] = source.parent.name  # its own seed's run of a variant
    # Only with a cooldown does the length of a run change what it learns on the way.
    return facts if run.config.learner.cooldown else facts | {"iterations": 0}


def _describer(facts: dict[Run, dict[str, Any]]) -> Callable[[Run], str]:
    """Names a run by its method, and by that in which the runs differ."""
    # A preset's own values for each method tell nothing that the method does not.
    chosen = {"agent", "preset", "init_from", "records", "starts", "changes"}
    chosen |= {name for run in facts for name in departures_from_preset(run.config)}
    differing = [name for name in sorted(chosen) if len({x.get(name) for x in facts.values()}) > 1]
    # Each of these brings many other differences with it.
    differing = [name for name in ("agent", "preset") if name in differing] or differing

    def describe(run: Run) -> str:
        paths = {x: Path(getattr(run.config, x)).name for x in ("init_from", "records", "starts")}
        parts = (f"{name}={x}" for name, x in (facts[run] | paths).items() if name in differing)
        return ", ".join([plugins.short_name(run.config.method), *parts])

    return describe
