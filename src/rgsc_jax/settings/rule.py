"""The type and range of one setting or flag, also of those that a user's class declares."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rgsc_jax.base import UsageError, plugins, unknown

TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
OWN = "own."
_KINDS: dict[object, type] = {x: y for y in (bool, int, float, str) for x in (y, y.__name__)}


@dataclass(frozen=True)
class Rule:
    """What a setting means and which values it takes."""

    default: Any
    help: str
    low: float = 0
    high: float = math.inf
    above_low: bool = False
    choices: tuple[str, ...] = ()
    plugin: bool = False  # whether a user's class may stand in place of a name
    verbatim: bool = False  # whether text keeps its letter case
    hints: dict[str, str] = field(default_factory=dict)  # advice for likely wrong values

    @property
    def kind(self) -> Any:
        return type(self.default)

    def parse(self, name: str, text: str) -> Any:
        """As `check`, for the text of a flag."""
        try:
            kind = float if self.kind is int and "e" in text.lower() else self.kind
            value = TRUTHS[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            value = text  # `check` says what was wanted instead
        return self.check(name, value)

    def check(self, name: str, value: Any) -> Any:
        """`value` in its canonical form, or an error that names the setting."""
        value = plugins.reference_to(value) if self.plugin and callable(value) else value
        value = plain(value)
        if self.kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        if self.kind is int and type(value) is float and value.is_integer():  # such as 1e3
            value = int(value)
        if type(value) is not self.kind:
            wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
            raise UsageError(f"{name} must be {wanted[self.kind]}, not {value!r}.")
        if isinstance(value, str):
            if self.plugin and plugins.is_reference(value):
                return plugins.anchored(value)
            if self.verbatim:
                return value
            if hint := self.hints.get(value.strip().lower()):
                raise UsageError(f"{name} cannot be {value!r}. {hint}")
            if self.choices and value.strip().lower() not in self.choices:
                raise unknown(name, value, self.choices)
            return value.strip().lower()
        too_low = value <= self.low if self.above_low else value < self.low
        if too_low or value > self.high or not math.isfinite(value):
            opening = "(" if self.above_low else "["
            closing = "∞)" if self.high == math.inf else f"{self.high}]"
            raise UsageError(f"{name} must lie in {opening}{self.low}, {closing}, not {value}.")
        return value


def plain(value: Any) -> Any:
    """A path as text, and a scalar of NumPy or JAX as Python's."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "shape", None) != ():
        return value
    # By its shortest digits, or 0.1 in float32 would be stored as 0.10000000149.
    return float(str(value)) if isinstance(value.item(), float) else value.item()


def setting(default: Any, help: str, *bounds: float, **options: Any) -> Any:
    rule = Rule(default, help, *bounds, **options)  # type: ignore[arg-type]
    return field(default=default, metadata={"rule": rule})


class Own(dict[str, Any]):
    """A run's own settings, by name. It can be hashed, as the rest of a `Config` can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def own_values(references: Iterable[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every own.NAME that the classes declare, with its default unless it is among the `given`."""
    values: dict[str, Any] = {}
    for reference in filter(plugins.is_reference, references):
        try:
            fields = plugins.own_fields(reference)
        except UsageError:  # a class need not exist until training begins, which then says so
            if any(name.startswith(OWN) for name in given):
                raise
            continue
        for name, item in fields.items():
            value = _value(OWN + name, item, given, f"{reference.rpartition(':')[2]}.Settings")
            if values.setdefault(OWN + name, value) != value:
                raise UsageError(f"two classes have their own default for own.{name}. Rename one.")
    for name in (name for name in given if name.startswith(OWN) and name not in values):
        declared = ", ".join(values) or "none"
        listing = f"This run's classes declare {declared}, in a @dataclass Settings."
        raise unknown("setting", name, values, listing)
    return values


def _value(name: str, field: dataclasses.Field, given: Mapping[str, Any], owner: str) -> Any:
    kind = _KINDS.get(field.type) or _KINDS.get(type(field.default))
    if kind is None:
        raise UsageError(f"{owner}.{field.name} must be a bool, an int, a float or a str.")
    value = given.get(name, field.default)
    if value is dataclasses.MISSING:
        raise UsageError(f"{owner}.{field.name} has no default. Add --{name.replace('_', '-')}.")
    rule = Rule(kind(), "", -math.inf, verbatim=True)
    return rule.parse(name, value) if isinstance(value, str) else rule.check(name, value)
