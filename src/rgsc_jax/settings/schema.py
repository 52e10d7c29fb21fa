"""Every setting, with its meaning and its range. The defaults are the `paper` preset's."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rgsc_jax.errors import UsageError, unknown
from rgsc_jax.settings.game_names import GAMES_HELP, parse_game

MAX_SEED = 2**32 - 1
MAX_SIMULATIONS = 100_000


@dataclass(frozen=True)
class Rule:
    """What a setting means and which values it takes."""

    default: Any
    help: str
    low: float = 0
    high: float = math.inf
    above_low: bool = False
    choices: tuple[str, ...] = ()

    @property
    def kind(self) -> Any:
        return type(self.default)

    def check(self, name: str, value: Any) -> Any:
        """`value` in its canonical form, or an error that names the setting."""
        if self.kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        if type(value) is not self.kind:
            wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
            raise UsageError(f"{name} must be {wanted[self.kind]}, not {value!r}.")
        if isinstance(value, str):
            if self.choices and value.strip().lower() not in self.choices:
                raise unknown(name, value, self.choices)
            return value.strip().lower()
        too_low = value <= self.low if self.above_low else value < self.low
        if too_low or value > self.high or not math.isfinite(value):
            opening = "(" if self.above_low else "["
            closing = "∞)" if self.high == math.inf else f"{self.high}]"
            raise UsageError(f"{name} must lie in {opening}{self.low}, {closing}, not {value}.")
        return value


def setting(default: Any, help: str, *bounds: float, **options: Any) -> Any:
    rule = Rule(default, help, *bounds, **options)  # type: ignore[arg-type]
    return field(default=default, metadata={"rule": rule})


@dataclass(frozen=True)
class NetworkConfig:
    blocks: int = setting(3, "residual blocks", 1, 100)
    channels: int = setting(256, "channels of the trunk", 1, 4096)
    hidden: int = setting(256, "hidden units of the value, ranking and regret heads", 1, 4096)
    dtype: str = setting(
        "float32", "compute type; weights stay float32", choices=("float32", "bfloat16")
    )


@dataclass(frozen=True)
class SearchConfig:
    algorithm: str = setting("puct", "tree search", choices=("gumbel", "puct"))
    simulations: int = setting(200, "simulations per move", 1, MAX_SIMULATIONS)
    loop: str = setting(
        "tuned", "both build the same trees; mctx is the reference", choices=("tuned", "mctx")
    )
    considered_actions: int = setting(16, "gumbel: root moves entering sequential halving", 1, 512)
    dirichlet_fraction: float = setting(0.25, "puct: share of noise in the root's prior", 0, 1)
    dirichlet_alpha: float = setting(0.03, "puct: concentration of that noise", 0.001, 1000)
    temperature: float = setting(
        1.0, "puct draws moves by visits^(1/this); 0 also drops gumbel's noise"
    )


@dataclass(frozen=True)
class ControlConfig:
    restart_probability: float = setting(0.5, "λ: share of games that are restarts", 0, 1)
    temperature: float = setting(0.1, "rgsc τ: draw openings by priority^(1/τ)", 0.0001, 10_000)
    ema: float = setting(0.5, "rgsc α: weight of an opening's newest regret", 0, 1)
    capacity: int = setting(100, "rgsc K: openings in each worker's PRB", 1, 1_000_000)
    branching: bool = setting(False, "rgsc: take candidates from restarted games too")
    archive_capacity: int = setting(
        100_000, "go-exploit: states in each worker's archive", 1, 10**8
    )


@dataclass(frozen=True)
class SelfPlayConfig:
    lanes: int = setting(128, "games in progress per worker", 1, 1_000_000)
    states: int = setting(160_000, "states per iteration, rounded up to whole steps", 1, 10**9)


@dataclass(frozen=True)
class LearnerConfig:
    updates: int = setting(200, "updates per iteration", 1, 1_000_000)
    batch_size: int = setting(1024, "samples per update, over all devices", 1, 1_000_000)
    optimizer: str = setting("sgd", "optimizer", choices=("sgd", "adam"))
    learning_rate: float = setting(0.02, "learning rate, constant", above_low=True)
    momentum: float = setting(0.9, "sgd: momentum", 0, 1)
    weight_decay: float = setting(1e-4, "L2 penalty for sgd, decoupled decay for adam")
    replay_iterations: int = setting(20, "replay holds this many iterations' states", 1, 10**7)
    ranking_group: int = setting(32, "rgsc: size of the ranking loss's set S", 2, 1_000_000)


@dataclass(frozen=True)
class Config:
    """The resolved settings of one run. Make one with `configure`."""

    game: str = setting("go9", GAMES_HELP)
    method: str = setting("rgsc", "where games start", choices=("alphazero", "go-exploit", "rgsc"))
    preset: str = setting(
        "paper",
        "values for all else; paper on a GPU or TPU, otherwise cpu",
        choices=("smoke", "cpu", "paper"),
    )
    seed: int = setting(0, "seed of every random stream", 0, MAX_SEED)
    iterations: int = setting(300, "iterations in all; a larger number extends a run", 1, 10**7)
    workers: int = setting(
        4, "each has its own PRB and replay; a multiple of the devices", 1, 65536
    )
    snapshot_every: int = setting(15, "iterations between weights-only snapshots", 1, 10**7)
    network: NetworkConfig = NetworkConfig()
    search: SearchConfig = SearchConfig()
    control: ControlConfig = ControlConfig()
    selfplay: SelfPlayConfig = SelfPlayConfig()
    learner: LearnerConfig = LearnerConfig()

    @property
    def total_lanes(self) -> int:
        return self.workers * self.selfplay.lanes

    @property
    def steps_per_iteration(self) -> int:
        return math.ceil(self.selfplay.states / self.total_lanes)

    @property
    def states_per_iteration(self) -> int:
        return self.steps_per_iteration * self.total_lanes


def _rules(section: Any, prefix: str = "") -> dict[str, Rule]:
    rules = {}
    for item in dataclasses.fields(section):
        if "rule" in item.metadata:
            rules[prefix + item.name] = item.metadata["rule"]
        else:
            rules.update(_rules(item.default, f"{item.name}."))
    return rules


RULES = _rules(Config)
"""Every setting by its dotted name, such as `search.simulations`."""


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted names, spelt as `RULES` spells them."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + key.strip().lower().replace("-", "_")
        entries = flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
        for twice in flat.keys() & entries.keys():
            raise UsageError(f"{twice} is set twice. Keep one.")
        flat.update(entries)
    return flat


def checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, flat and canonical, once every name and value is known to be valid."""
    result = {}
    for name, value in flatten(values).items():
        if name not in RULES:
            # A right name under the wrong table is nearer than any respelling.
            moved = [known for known in RULES if known.split(".")[-1] == name.split(".")[-1]]
            raise unknown("setting", name, moved or RULES, "`rgsc train --help` lists them.")
        result[name] = RULES[name].check(name, value)
    if "game" in result:
        result["game"] = str(parse_game(result["game"]))
    return result


def to_values(config: Config) -> dict[str, Any]:
    return flatten(dataclasses.asdict(config))


def from_values(values: Mapping[str, Any]) -> Config:
    """The defaults, overridden by `values`."""
    config = Config()
    for name, value in checked(values).items():
        if "." in name:
            name, key = name.split(".")
            value = dataclasses.replace(getattr(config, name), **{key: value})
        config = dataclasses.replace(config, **{name: value})
    batch, group = config.learner.batch_size, config.learner.ranking_group
    if batch < config.workers:
        raise UsageError(
            f"learner.batch_size {batch} leaves some of the {config.workers} workers without a "
            f"sample. Raise {flag('learner.batch_size')}."
        )
    if config.method == "rgsc" and batch % group:
        raise UsageError(
            f"learner.batch_size {batch} does not cut into ranking groups of {group}. Make it a "
            f"multiple of {group}, or change {flag('learner.ranking_group')}."
        )
    return config
