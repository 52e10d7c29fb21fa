"""The settings that a user's method, game or trunk declares, as a dataclass `Settings`."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError, unknown
from rgsc_jax.settings.rule import Rule

OWN = "own."
_KINDS: dict[object, type] = {x: y for y in (bool, int, float, str) for x in (y, y.__name__)}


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
        for name, field in fields.items():
            value = _value(OWN + name, field, given, f"{reference.rpartition(':')[2]}.Settings")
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
