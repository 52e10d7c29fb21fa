"""Lays the values that a user has set over a preset."""

import contextlib
from collections.abc import Callable
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.settings.boards import NONE
from rgsc_jax.settings.own import OWN, own_values
from rgsc_jax.settings.presets import default_preset, preset_values
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.schema import PLUGGABLE, Config
from rgsc_jax.settings.values import check_game, from_values

_SHORTEST_GROWING = 24
"""Iterations. In fewer, compiling for each board would take longer than learning on it."""


def resolve(
    values: dict[str, Any], default: Callable[[], tuple[str, str]] = default_preset
) -> tuple[Request, str]:
    """The request, and the reason for its preset."""
    preset, reason = (values["preset"], "as asked") if "preset" in values else default()
    if preset == "paper" and "preset" not in values and values.get("init_from"):
        preset, reason = "finetune", f"{reason}, and --init-from is given"
    own = own_values([values.get(name, "") for name in PLUGGABLE], values)
    game = plugins.with_values(values["game"], {k.removeprefix(OWN): x for k, x in own.items()})
    grow = values.get("grow", None if _may_grow(values) else NONE)
    agent = values.get("agent", Config.agent)
    defaults = preset_values(preset, game, agent, values["method"], grow, values)
    config = from_values(defaults | values | own | {"preset": preset})
    check_game(config)
    return Request(config, frozenset(values)), reason


def _may_grow(values: dict[str, Any]) -> bool:
    """Whether the preset's growth stands. A user's class may be written for one size."""
    method_fits = not plugins.is_reference(values["method"])
    with contextlib.suppress(UsageError):  # a class need not exist until training begins
        if not method_fits:
            method_fits = getattr(plugins.load_class(values["method"], object), "any_size", False)
    return (
        method_fits
        and not any(values.get(name) for name in ("init_from", "records", "starts"))
        and not plugins.is_reference(values.get("network.trunk"))
        and values.get("network.any_size", True)
        and values.get("iterations", _SHORTEST_GROWING) >= _SHORTEST_GROWING
    )
