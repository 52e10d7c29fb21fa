"""How a report measures strength. Free of JAX."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from rgsc_jax.arena.match_settings import MATCH_RULES, MatchSettings
from rgsc_jax.base.errors import UsageError, unknown

_AS_IN_THE_PAPER = {"games": 200, "simulations": 400, "temperature": 1.0}
_BY_PRESET: dict[str, dict[str, Any]] = {
    "smoke": {"games": 8},
    "cpu": {"games": 40},
    "fast": {"games": 200},
    "paper": _AS_IN_THE_PAPER,
    "finetune": _AS_IN_THE_PAPER,
}


@dataclass(frozen=True)
class Evaluation:
    """What is None follows the runs' preset, so that it is scaled down with them."""

    games: int | None = None
    simulations: int | None = None
    temperature: float | None = None
    opponents: tuple[str, ...] | None = None

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Evaluation":
        names, given = [field.name for field in dataclasses.fields(cls)], {}
        for name, value in values.items():
            if name not in names:
                raise unknown("report setting", name, names)
            if value is None:
                continue
            if name != "opponents":
                given[name] = MATCH_RULES[name].check(f"report.{name}", value)
            elif isinstance(value, list | tuple) and all(isinstance(x, str) for x in value):
                given[name] = tuple(value)
            else:
                raise UsageError(f'report.opponents must be like ["uct:100"], not {value!r}.')
        evaluation = cls(**given)
        evaluation.match_settings("cpu")  # an odd number of games is refused now
        return evaluation

    def given(self) -> dict[str, Any]:
        return {name: x for name, x in dataclasses.asdict(self).items() if x is not None}

    def match_settings(self, preset: str) -> MatchSettings:
        given = {name: x for name, x in self.given().items() if name != "opponents"}
        return MatchSettings(**_BY_PRESET[preset] | given)
