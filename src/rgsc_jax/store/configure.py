"""From what a user has set, in Python, in flags or in a file, to a run's settings. Free of JAX."""

import dataclasses
from os import PathLike
from typing import Any

from rgsc_jax.base import plugins, trust
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.settings.own import OWN
from rgsc_jax.settings.resolve import resolve
from rgsc_jax.settings.schema import Config
from rgsc_jax.settings.snapshot_names import run_directory, split_snapshot
from rgsc_jax.settings.values import checked
from rgsc_jax.store.config_file import code_of, read_settings, read_stored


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
