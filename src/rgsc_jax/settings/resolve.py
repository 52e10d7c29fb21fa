"""Merges a preset, a file and overrides into one `Config`."""

import contextlib
import dataclasses
from collections.abc import Callable
from os import PathLike
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.settings import growth
from rgsc_jax.settings.own import OWN, own_values
from rgsc_jax.settings.presets import default_preset, preset_values
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import PLUGGABLE, Config, check_game, checked, from_values
from rgsc_jax.settings.snapshot_names import run_directory, split_snapshot
from rgsc_jax.settings.toml_file import read_settings, read_stored

_SHORTEST_GROWING = 24
"""Iterations. In fewer, compiling for each board would take longer than learning on it."""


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
    values = (read_settings(as_path(file)) if file is not None else {}) | checked(overrides)
    if "game" not in values and values.get("init_from"):  # a run knows its game and agent
        path = run_directory(as_path(split_snapshot(values["init_from"])[0]))
        source = read_stored(path / "config.toml").config
        declared = plugins.own_fields(source.game) if source.game != source.game_name else {}
        own = {OWN + name: x for name, x in source.own.items() if name in declared}
        values = {"game": source.game, "agent": source.agent} | own | values
    for name, example in (("game", "othello10"), ("method", "rgsc")):
        if name not in values:
            raise UsageError(f"no {name} is given. Add one, such as --{name} {example}.")
    return values


def resolve(
    values: dict[str, Any], default: Callable[[], tuple[str, str]] = default_preset
) -> tuple[Request, str]:
    """The request, and the reason for its preset."""
    preset, reason = (values["preset"], "as asked") if "preset" in values else default()
    if preset == "paper" and "preset" not in values and values.get("init_from"):
        preset, reason = "finetune", f"{reason}, and --init-from is given"
    own = own_values([values.get(name, "") for name in PLUGGABLE], values)
    game = plugins.with_values(values["game"], {k.removeprefix(OWN): x for k, x in own.items()})
    grow = values.get("grow", None if _may_grow(values) else growth.NONE)
    defaults = preset_values(
        preset, game, values.get("agent", Config.agent), values["method"], grow, values
    )
    config = from_values(defaults | values | own | {"preset": preset})
    check_game(config)
    return Request(config, frozenset(values)), reason


def _may_grow(values: dict[str, Any]) -> bool:
    """Whether the preset's growth stands. A user's class may be written for one size."""
    method_fits = not plugins.is_reference(values["method"])
    with contextlib.suppress(UsageError):  # a class need not exist until training begins
        method_fits = method_fits or getattr(
            plugins.load_class(values["method"], object), "any_size", False
        )
    return (
        method_fits
        and not any(values.get(name) for name in ("init_from", "records", "starts"))
        and not plugins.is_reference(values.get("network.trunk"))
        and values.get("network.any_size", True)
        and values.get("iterations", _SHORTEST_GROWING) >= _SHORTEST_GROWING
    )
