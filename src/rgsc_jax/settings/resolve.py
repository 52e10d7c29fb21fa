"""From a preset, a file and overrides to one `Config`."""

from os import PathLike
from pathlib import Path
from typing import Any

from rgsc_jax.errors import UsageError
from rgsc_jax.settings.game_names import parse_game
from rgsc_jax.settings.presets import PRESETS, default_preset
from rgsc_jax.settings.schema import Config, checked, from_values
from rgsc_jax.settings.toml_file import read_settings


def configure(*, file: str | PathLike[str] | None = None, **settings: Any) -> Config:
    """Resolves a run's settings: `settings` override the TOML `file`, which overrides the preset.

    A section is a dict: `configure(game="hex5", method="rgsc", search={"simulations": 32})`.
    """
    return resolve(file, settings)[0]


def resolve(file: str | PathLike[str] | None, overrides: dict[str, Any]) -> tuple[Config, str]:
    """The configuration, and the reason for its preset."""
    values = (read_settings(Path(file)) if file is not None else {}) | checked(overrides)
    for name, example in (("game", "othello10"), ("method", "rgsc")):
        if name not in values:
            raise UsageError(f"no {name} is given. Add one, such as --{name} {example}.")
    if "preset" in values:
        reason = "as asked" if "preset" in overrides else f"from {file}"
    else:
        values["preset"], reason = default_preset()
    return from_values(PRESETS[values["preset"]](parse_game(values["game"])) | values), reason
