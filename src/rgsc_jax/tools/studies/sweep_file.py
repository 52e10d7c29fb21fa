"""A sweep's TOML file, and the runs that it stands for."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rgsc_jax.base import UsageError, as_path, plugins, trust, unknown
from rgsc_jax.settings import RULES, Config
from rgsc_jax.settings.growth import NONE
from rgsc_jax.settings.request import resolve
from rgsc_jax.settings.schema import flatten
from rgsc_jax.settings.values import checked
from rgsc_jax.store.config_file import anchor_plugins, code_of, toml_table
from rgsc_jax.store.identity import input_digests, learnt_settings, settings_digest
from rgsc_jax.tools.studies.evaluation import Evaluation
from rgsc_jax.tools.studies.results import Cell

MAX_RUNS = 10_000
_KEYS = ("seeds", "baseline", "base", "grid", "variants", "report", "slurm")
_FROM_VARIANT = "variant:"

Values = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """One run of a sweep."""

    parts: tuple[str, ...]  # its variant's name, and its value on each axis of the grid
    values: Values
    folder: str  # under the sweep's directory
    source: str | None  # the folder of the run that it fine-tunes
    game: str
    settings: str  # a digest, which is the same for every seed and on every machine

    @property
    def cell(self) -> Cell:
        return plugins.short_name(self.game), self.values["seed"]

    @property
    def arm(self) -> str:
        """Its label among the arms of its game."""
        parts = [part for part in self.parts if not part.startswith("game=")]
        label = ", ".join(x.removeprefix("method=") for x in parts)
        return label or plugins.short_name(self.values["method"])


@dataclass(frozen=True)
class Sweep:
    trials: list[Trial]
    baseline: str | None  # an arm
    evaluation: Evaluation
    slurm: Values

    def cells(self) -> dict[Cell, list[Trial]]:
        """The runs that are compared, the baseline first. One that others start from is not."""
        sources, cells = {trial.source for trial in self.trials}, dict[Cell, list[Trial]]()
        for trial in self.trials:
            if trial.folder not in sources:
                cells.setdefault(trial.cell, []).append(trial)
        for trials in cells.values():
            trials.sort(key=lambda x: (x.arm != self.baseline, x.values["method"] != "alphazero"))
        return cells


def read_sweep(path: Path, overrides: Values, seeds: int | None = None) -> Sweep:
    """`overrides` beat everything in the file, and replace an axis of the grid."""
    with toml_table(path) as raw:
        table = _lower_keys(raw)
        for key in table.keys() - set(_KEYS):
            hint = " Settings go under [base]." * (key in RULES or isinstance(table[key], dict))
            raise unknown("key", key, _KEYS, f"A sweep has {', '.join(_KEYS)}.{hint}")
        base = _settings(_table(table, "base"), path)
        variants = _variants(_table(table, "variants"), path)
        axes = flatten(_table(table, "grid"))
        grid = {name: _axis(name, x, path) for name, x in axes.items() if name not in overrides}
        for name, values in variants.items():
            for twice in values.keys() & grid.keys():
                raise UsageError(f"{twice} is set by the grid and by variant {name!r}. Keep one.")
        overrides = checked(overrides)
        if any("seed" in values for values in (base, grid, *variants.values())):
            raise UsageError("seed is set by the top-level `seeds`, such as seeds = [0, 1].")
        asked = [overrides["seed"]] if "seed" in overrides else seeds or table.get("seeds", 1)
        chosen = _seeds(asked)
        if len(chosen) * max(1, len(variants)) * math.prod(map(len, grid.values())) > MAX_RUNS:
            raise UsageError(f"the sweep is over the limit of {MAX_RUNS:,} runs. Split it.")
        trials = _expand(base, variants or {"": {}}, grid, chosen, overrides)
        baseline = _baseline(table.get("baseline"), trials, overrides)
        evaluation = Evaluation.of(flatten(_table(table, "report")))
        if evaluation.positions:  # a path may be written from the file's folder
            beside = {x: path.parent / x for x in evaluation.positions}
            places = [here if here.exists() else as_path(x) for x, here in beside.items()]
            evaluation = replace(evaluation, positions=tuple(str(x.resolve()) for x in places))
        return Sweep(trials, baseline, evaluation, _lower_keys(_table(table, "slurm")))


def describe_growth(sweep: Sweep) -> str:
    """Growing is worth far more than any method, so a comparison must not hide it."""
    arms: dict[str, dict[str, None]] = {}
    for trial in sweep.trials:
        source = {"init_from": trial.source} if trial.source else {}
        config = resolve(trial.values | source)[0].config
        if config.grow != NONE:
            arms.setdefault(f"{config.game} from {config.grow}", {})[trial.arm] = None
    every = {trial.arm for trial in sweep.trials}
    parts = (x if own.keys() == every else f"{x} in {' and '.join(own)}" for x, own in arms.items())
    return f"Runs that grow: {'; '.join(parts)}." if arms else "No run grows."


def _expand(
    base: Values, variants: dict[str, Values], grid: Values, seeds: list[int], overrides: Values
) -> list[Trial]:
    """Seed by seed, so that a sweep that is cut short has every arm."""
    trials, inputs = dict[str, Trial](), dict[tuple, dict[str, str]]()
    cells = itertools.product(*grid.values())
    for seed, cell, variant in itertools.product(seeds, cells, variants):
        point = dict(zip(grid, cell, strict=True))
        axes = [f"{name}={_show(x)}" for name, x in point.items()]
        values = base | variants[variant] | point | overrides | {"seed": seed}
        folder, source = _folder([variant, *axes], seed), None
        if values.get("init_from", "").lower().startswith(_FROM_VARIANT):
            source = _folder([_source(values.pop("init_from"), variant, variants), *axes], seed)
        for name in ("game", "method", "preset"):
            if name not in values:
                raise UsageError(f"{folder} has no {name}. Set it under [base], or give --{name}.")
        if folder in trials:
            raise UsageError(f"two runs would share {folder}. Remove the repeat, or rename one.")
        try:
            config = resolve(values | ({"init_from": source} if source else {}))[0].config
        except UsageError as error:
            raise UsageError(f"{folder}: {error}") from None
        parts = tuple(filter(None, [variant, *axes]))
        places = config.game, config.init_from, config.records, config.starts
        inputs[places] = inputs.get(places) or input_digests(config)
        began = inputs[places] | ({"init_from": trials[source].settings} if source else {})
        settings = settings_digest(learnt_settings(config, began))
        trials[folder] = Trial(parts, values, folder, source, config.game_name, settings)
    return list(trials.values())


def _variants(table: Values, file: Path) -> dict[str, Values]:
    variants = {}
    for name in table:
        if name.strip() in variants:
            raise UsageError(f"two variants are named {name.strip()!r}. Rename one.")
        for key, x in _table(table, name).items():
            if isinstance(x, dict) and key.strip().lower() not in vars(Config()):
                raise UsageError(
                    f"{key!r} is no group of settings. If the variant is named {name}.{key}, "
                    f'write that in quotes: "{name}.{key}".'
                )
        variants[name.strip()] = _settings(table[name], file)
    return variants


def _source(text: str, variant: str, variants: dict[str, Values]) -> str:
    names, wanted = list(variants), text[len(_FROM_VARIANT) :].strip().lower()
    earlier = {name.lower(): name for name in names[: names.index(variant)]}
    if wanted not in earlier:
        raise unknown("variant", wanted, earlier, f"{variant!r} can start only from one above it.")
    return earlier[wanted]


def _baseline(asked: object, trials: list[Trial], overrides: Values) -> str | None:
    if asked is None:
        return None
    wanted = {part.replace(" ", "").lower() for part in str(asked).split(",")}
    wanted = {part for part in wanted if part.partition("=")[0] not in overrides}
    for trial in sorted(trials, key=lambda x: x.arm != str(asked).strip()):
        parts = {*",".join(trial.parts).replace(" ", "").lower().split(",")}
        if wanted <= parts | {part.removeprefix("method=") for part in parts}:
            return trial.arm
    if "method" in overrides:
        return None
    raise unknown("baseline", str(asked), dict.fromkeys(trial.arm for trial in trials))


def _settings(table: Values, file: Path) -> Values:
    values = anchor_plugins(flatten(table), file)
    trust.named.update(code_of(values))
    source = values.get("init_from")
    if isinstance(source, str) and source.lower().startswith(_FROM_VARIANT):
        return checked(values | {"init_from": ""}) | {"init_from": source}
    return checked(values)


def _axis(name: str, values: object, file: Path) -> list[Any]:
    if not isinstance(values, list) or not values:
        raise UsageError(f"{name} in [grid] must be a list of values, not {values!r}.")
    if len(values) > MAX_RUNS:
        raise UsageError(f"the sweep is over the limit of {MAX_RUNS:,} runs. Split it.")
    return [_settings({name: value}, file).get(name) for value in values]


def _seeds(seeds: object) -> list[int]:
    if type(seeds) is int and 0 < seeds <= MAX_RUNS:
        return list(range(seeds))
    if not isinstance(seeds, list) or not seeds:
        raise UsageError(f"seeds must be a list, or a count up to {MAX_RUNS:,}, not {seeds!r}.")
    return [RULES["seed"].check("a seed", seed) for seed in seeds]


def _table(parent: Mapping[str, Any], name: str) -> Values:
    if not isinstance(parent.get(name, {}), dict):
        raise UsageError(f"{name} must be a table of settings, not {parent[name]!r}.")
    return parent.get(name, {})


def _lower_keys(table: Values) -> Values:
    lowered = {key.strip().lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise UsageError("two keys differ only in letter case. Keep one.")
    return lowered


def _show(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return plugins.short_name(str(value)) if plugins.is_reference(value) else str(value).lower()


def as_name(text: str) -> str:
    """Safe on any file system, whatever the text."""
    return re.sub(r"[^\w.=,+-]+", "_", text.lower()).lstrip(".-")


def _folder(parts: list[str], seed: int) -> str:
    name = as_name(",".join(filter(None, parts)))
    if len(name.encode()) > 240:
        raise UsageError(f"the name {name[:40]}... is too long for a directory. Shorten it.")
    return f"{name or 'base'}/seed{seed}"
