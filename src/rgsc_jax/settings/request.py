"""What a user asked for, and the run that this means on given devices and in a given directory.

A preset's values depend on the devices and on the release. So a run that exists keeps its own
values for all that was left to the preset, both when it began and now.
"""

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from rgsc_jax.base import UsageError, plugins
from rgsc_jax.settings import growth
from rgsc_jax.settings.growth import NONE, parse_boards
from rgsc_jax.settings.presets import default_preset, preset_values
from rgsc_jax.settings.rule import OWN, own_values
from rgsc_jax.settings.schema import CHANGEABLE, PLUGGABLE, Config, to_values
from rgsc_jax.settings.values import check_game, from_values

_IDENTITY = {"game", "agent", "method", "preset", "seed", "init_from", "records", "starts"}
SHAPE = (
    *("network.blocks", "network.channels", "network.hidden", "network.trunk", "muzero.support"),
    *("network.pooling", "network.features", "network.owners", "network.trunk_pooling"),
    *("network.any_size", "network.tactics", "network.tails", "network.norm_floor"),
    "network.action_cells",
)
"""The settings that decide which weights a network has."""
_MOST_LANES = 2048
"""In all. With more, a game at the paper's settings would span over two iterations."""
_FEWEST_LANES = 8  # per worker, so that a device still has a batch
_SHORTEST_GROWING = 24
"""Iterations. In fewer, compiling for each board would take longer than learning on it."""


class Stored(NamedTuple):
    """A run's settings as its directory has them."""

    config: Config
    overridden: Collection[str] = ()  # the settings in which its user left the preset
    minutes: float | None = None  # the --minutes from which its iterations were set
    untimed: str = ""  # until they are set: "all" if that is so of every board's, or else "last"


@dataclass(frozen=True)
class Request:
    config: Config
    given: frozenset[str]  # the settings that were not left to the preset

    @classmethod
    def of(cls, config: Config) -> "Request":
        # These are fitted to the devices, or to a fine-tuned run, unless they leave the preset.
        fitted = ("workers", "selfplay.lanes", *(SHAPE if config.init_from else ()))
        named = config.named - {*fitted}
        config = from_values(to_values(config))  # one made by `dataclasses.replace` is unchecked
        return cls(config, departures_from_preset(config) | named)

    def new_run(self, devices: int) -> Stored:
        """With workers that divide among the devices. States and batch stay as they are."""
        values = to_values(self.config)
        if "workers" not in self.given and values["workers"] % devices:
            values["workers"] = workers = devices * math.ceil(values["workers"] / devices)
            if "selfplay.lanes" not in self.given:
                most = max(_FEWEST_LANES, _MOST_LANES // workers)
                values["selfplay.lanes"] = min(values["selfplay.lanes"], most)
        return Stored(growth.settled(from_values(values)), sorted(self._overridden))

    def resumed(self, stored: Stored) -> Stored:
        """The settings to go on with. Any that still differ from the stored are a conflict."""
        asked, old = to_values(self.config), to_values(stored.config)
        # A class may have gained a setting since. The run goes on with that one's default.
        asked = {name: x for name, x in asked.items() if name in old or name in self.given}
        boards, had = (parse_boards(x["grow"]) for x in (asked, old))
        if "grow" not in self.given or (boards.keys() == had.keys() and not any(boards.values())):
            asked["grow"] = old["grow"]
        free = asked.keys() - _IDENTITY - self.given - set(stored.overridden) - CHANGEABLE
        kept = {name: old[name] for name in free if old[name] != asked[name]}
        if kept.keys() == {"iterations"}:  # the same preset, which extends a shorter run
            kept = {}
        kept |= {name: old[name] for name in CHANGEABLE - self.given}
        if (asked | kept)["iterations"] <= growth.grown_after(stored.config):
            kept["iterations"] = old["iterations"]  # fewer would lose nothing, and end on no board
        overridden = {*stored.overridden, *(x for x in self._overridden if asked[x] != old.get(x))}
        return stored._replace(config=from_values(asked | kept), overridden=sorted(overridden))

    @property
    def _overridden(self) -> frozenset[str]:
        return self.given & departures_from_preset(self.config)


def departures_from_preset(config: Config) -> frozenset[str]:
    values = to_values(config)
    kind = config.preset, config.game_name, config.agent, config.method
    preset = to_values(Config()) | preset_values(*kind, config.grow, values)
    references = [values[x] for x in PLUGGABLE if config.own and plugins.is_reference(values[x])]
    preset |= {OWN + k: x.default for y in references for k, x in plugins.own_fields(y).items()}
    return frozenset(name for name, x in values.items() if x != preset.get(name)) - _IDENTITY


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
