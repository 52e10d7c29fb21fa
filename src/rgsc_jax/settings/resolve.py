"""From a preset, a file and overrides to one `Config`."""

from collections.abc import Callable
from os import PathLike
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.settings.game_names import parse_game
from rgsc_jax.settings.presets import PRESETS, default_preset
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import Config, checked, from_values
from rgsc_jax.settings.snapshot_names import run_directory, split_snapshot
from rgsc_jax.settings.toml_file import read_settings, read_stored


def configure(*, file: str | PathLike[str] | None = None, **settings: Any) -> Config:
    """Resolves a run's settings: `settings` override the TOML `file`, which overrides the preset.

    A section is a dict: `configure(game="hex5", method="rgsc", search={"simulations": 32})`.
    A game, a method or a trunk may be a class.
    """
    plugins.forget_edited_files()
    return resolve(given_values(file, settings))[0].config


def given_values(file: str | PathLike[str] | None, overrides: dict[str, Any]) -> dict[str, Any]:
    """All that the user has set, checked."""
    values = (read_settings(as_path(file)) if file is not None else {}) | checked(overrides)
    if "game" not in values and values.get("init_from"):  # a run knows its game and agent
        path = run_directory(as_path(split_snapshot(values["init_from"])[0]))
        source = read_stored(path / "config.toml").config
        values = {"game": source.game, "agent": source.agent} | values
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
    agent = values.get("agent", Config.agent)
    defaults = PRESETS[preset](parse_game(values["game"]), agent, values["method"])
    config = from_values(defaults | values | {"preset": preset})
    return Request(config, frozenset(values)), reason
