"""A user's settings, from Python, flags or TOML, and a run's `config.toml`. Free of JAX."""

import contextlib
import dataclasses
import tomllib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from rgsc_jax.base import UsageError, as_path, plugins, trust
from rgsc_jax.base.files import is_remote, read_text
from rgsc_jax.settings import Config
from rgsc_jax.settings.request import Stored, resolve
from rgsc_jax.settings.rule import OWN
from rgsc_jax.settings.schema import CHANGEABLE, PLUGGABLE, flatten, to_tables
from rgsc_jax.settings.snapshot_names import run_directory, split_snapshot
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


def configure(*, file: str | PathLike[str] | None = None, **settings: Any) -> Config:
    """Resolves a run's settings.

    Args:
        file: A TOML file, which overrides the preset.
        **settings: They override the file. A section is a dict, and a game, a method or a trunk
            may be a class.

    Returns:
        The `Config` for `train` or `iterate`.

    Example:
        deeper = configure(game="hex5", method="rgsc", search={"simulations": 32})
    """
    plugins.forget_edited_files()
    request = resolve(given_values(file, settings))[0]
    return dataclasses.replace(request.config, named=request.given)


def given_values(file: str | PathLike[str] | None, overrides: dict[str, Any]) -> dict[str, Any]:
    """All that the user has set, checked."""
    trust.named.update(code_of(overrides := checked(overrides)))
    values = (read_settings(as_path(file)) if file is not None else {}) | overrides
    if "game" not in values and values.get("init_from"):  # a run knows its game and agent
        path = run_directory(as_path(split_snapshot(values["init_from"])[0]))
        source = read_stored(path / "config.toml").config
        has_own = source.game != source.bound(source.game)
        declared = plugins.own_fields(source.game) if has_own else {}
        own = {OWN + name: x for name, x in source.own.items() if name in declared}
        own |= {"fixed_start": True} if source.fixed_start else {}
        values = {"game": source.game, "agent": source.agent} | own | values
    for name, example in (("game", "othello10"), ("method", "rgsc")):
        if name not in values:
            raise UsageError(f"no {name} is given. Add one, such as --{name} {example}.")
    return values
