"""The type and range of one setting or flag."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError, unknown

TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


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
