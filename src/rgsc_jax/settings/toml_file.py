"""Settings to and from TOML."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from rgsc_jax.errors import UsageError
from rgsc_jax.files import read_text
from rgsc_jax.settings.schema import Config, checked, flatten

FORMAT = 1
"""The version of everything that a run directory stores."""


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML file, checked, by their dotted names."""
    text = read_text(path, max_megabytes=1)
    try:
        values = flatten(tomllib.loads(text))
        version = values.pop("format", FORMAT)
        if version != FORMAT:
            raise UsageError(
                f"its format is {version!r}, and this release reads {FORMAT}. Upgrade rgsc-jax."
            )
        return checked(values)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None


def to_toml(config: Config) -> str:
    return tomli_w.dumps({"format": FORMAT, **dataclasses.asdict(config)})
