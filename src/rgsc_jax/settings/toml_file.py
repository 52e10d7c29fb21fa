"""Settings to and from TOML."""

import contextlib
import dataclasses
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import is_remote, read_text
from rgsc_jax.settings.request import Stored
from rgsc_jax.settings.schema import (
    CHANGEABLE,
    PLUGGABLE,
    RULES,
    checked,
    flatten,
    from_values,
    to_tables,
)

FORMAT = 6
"""The version of everything that a run directory stores. Every earlier one is read too."""
_LAST_KEYS = {
    1: "learner.ranking_group",
    2: "finetune.buffer_games",
    3: "finetune.buffer_games",
    4: "muzero.regret_horizon",
    5: "strength.games",
    6: "learner.paced_updates",
}


@contextlib.contextmanager
def toml_table(path: Path) -> Iterator[dict[str, Any]]:
    """A file's top table. A complaint raised in the block gets the file's name."""
    text = read_text(path, max_megabytes=1)
    try:
        yield tomllib.loads(text)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML file, checked, by their dotted names."""
    return _read(path)[0]


def read_stored(path: Path) -> Stored:
    """A run's `config.toml`. A setting newer than the run has its default, the old behaviour."""
    with toml_table(path) as table:
        names = flatten(table)
        version = names.get("format", 1)
        if version in range(1, FORMAT + 1) and not names.keys() >= _ends_of(version, names):
            raise UsageError("it is cut short. Put it back, or write the rest of it again.")
    values, overridden, minutes = _read(path)
    # Given again, it means its own values for all that a resume may change.
    return Stored(dataclasses.replace(from_values(values), named=CHANGEABLE), overridden, minutes)


def _ends_of(version: int, names: Collection[str]) -> set[str]:
    """Keys that a whole file has, among them its last. Format 5 gained `records` in its time."""
    last = "supervised.passes" if version == 5 and "records" in names else _LAST_KEYS[version]
    return {"format", "game", "learner.ranking_group", last}


def to_toml(stored: Stored) -> str:
    header = {"format": FORMAT, "overridden": list(stored.overridden)}
    header |= {"minutes": stored.minutes} if stored.minutes else {}
    tables = to_tables(stored.config)
    # The last value is no number, so that a file cut anywhere lacks it or is not TOML.
    last = {"learner": tables.pop("learner")}
    return tomli_w.dumps(header | tables | last)


def anchor_plugins(values: dict[str, Any], file: Path) -> dict[str, Any]:
    """A user's class that a file names is looked for beside that file first."""
    beside = None if is_remote(file) else file.parent
    own = [name for name in PLUGGABLE if plugins.is_reference(values.get(name))]
    return values | {name: plugins.anchored(values[name], beside) for name in own}


def _read(path: Path) -> tuple[dict[str, Any], list[str], float | None]:
    with toml_table(path) as table:
        values = flatten(table)
        if {"format", "workers", "snapshot_every"} <= values.keys():
            # A run's own file. What it lacks means what that run did, whatever the preset is now.
            values = {name: rule.default for name, rule in RULES.items()} | values
        version, overridden = values.pop("format", FORMAT), values.pop("overridden", [])
        minutes = values.pop("minutes", None) if "format" in table else None
        if version not in range(1, FORMAT + 1):
            raise UsageError(
                f"its format is {version!r}, and this release reads up to {FORMAT}. "
                "Upgrade rgsc-jax."
            )
        if not isinstance(overridden, list):
            raise UsageError(f"overridden must be a list of settings, not {overridden!r}.")
        return checked(anchor_plugins(values, path)), [str(x).lower() for x in overridden], minutes
