"""Settings to and from TOML: a user's file, or a run's `config.toml`. Free of JAX."""

import contextlib
import dataclasses
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from rgsc_jax.base import plugins, trust
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import is_remote, read_text
from rgsc_jax.settings.request import Stored
from rgsc_jax.settings.schema import CHANGEABLE, PLUGGABLE, flatten, to_tables
from rgsc_jax.settings.values import checked, from_values
from rgsc_jax.store.upgrade import FORMAT
from rgsc_jax.store.upgrade.settings import is_whole, retired_changes, upgraded_settings

_TIMING = "minutes", "untimed"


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
    """A run's `config.toml`."""
    with toml_table(path) as table:
        names = flatten(table)
        version = names.get("format", 1)
        if names and "format" not in names:
            raise UsageError(
                "it holds settings, but no run wrote it, and a run here would replace it. Give "
                "another directory, or rename the file."
            )
        if version in range(1, FORMAT + 1) and not is_whole(names, version):
            raise UsageError("it is cut short. Put it back, or write the rest of it again.")
    values, overridden, timing = _read(path)
    # Given again, it means its own values for all that a resume may change.
    return Stored(dataclasses.replace(from_values(values), named=CHANGEABLE), overridden, **timing)


def retired_in(path: Path) -> list[tuple[str, Any, Any]]:
    """As `retired_changes`, of a run's `config.toml`."""
    with toml_table(path) as table:
        return retired_changes(values := flatten(table), values["format"])


def to_toml(stored: Stored) -> str:
    header = {"format": FORMAT, "overridden": list(stored.overridden)}
    header |= {name: x for name in _TIMING if (x := getattr(stored, name))}
    tables = to_tables(stored.config)
    # The last value is no number, so that a file cut anywhere lacks it or is not TOML.
    last = {"learner": tables.pop("learner")}
    return tomli_w.dumps(header | tables | last)


def code_of(values: dict[str, Any]) -> set[str]:
    """All that a run with these settings executes."""
    return plugins.code_in(values.get(name) for name in (*PLUGGABLE, "strength.opponent"))


def anchor_plugins(values: dict[str, Any], file: Path) -> dict[str, Any]:
    """A user's class that a file names is looked for beside that file first."""
    beside = None if is_remote(file) else file.parent
    own = [name for name in PLUGGABLE if plugins.is_reference(values.get(name))]
    return values | {name: plugins.anchored(values[name], beside) for name in own}


def _read(path: Path) -> tuple[dict[str, Any], list[str], dict[str, Any]]:
    with toml_table(path) as table:
        values = flatten(table)
        is_stored = "format" in values
        is_a_runs = {"format", "workers", "snapshot_every"} <= values.keys()
        version = values.pop("format", FORMAT)
        timing = {name: values.pop(name) for name in _TIMING if is_stored and name in values}
        if version not in range(1, FORMAT + 1):
            raise UsageError(
                f"its format is {version!r}, and this release reads up to {FORMAT}. "
                "Upgrade rgsc-jax."
            )
        values = upgraded_settings(values, version) if is_a_runs else values
        if not isinstance(overridden := values.pop("overridden", []), list):
            raise UsageError(f"overridden must be a list of settings, not {overridden!r}.")
        values = anchor_plugins(values, path)
        (trust.stored if is_stored else trust.named).update(code_of(values))
        return checked(values), [str(x).lower() for x in overridden], timing
