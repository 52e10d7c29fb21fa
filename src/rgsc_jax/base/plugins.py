"""A user's own game or method, named as FILE.py:CLASS or MODULE:CLASS."""

import functools
import hashlib
import importlib
import importlib.util
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from rgsc_jax.base.errors import UsageError, unknown

_REFERENCE = re.compile(r"(?!(?i:pgx):)(.+\.py|[A-Za-z_][\w.]*):([A-Za-z_]\w*)")


def is_reference(text: object) -> bool:
    return isinstance(text, str) and bool(_REFERENCE.fullmatch(text.strip()))


def anchored(reference: str, beside: Path | None = None) -> str:
    """With a file's path made absolute, so that a run opens from any directory."""
    place, _, name = reference.strip().rpartition(":")
    if place.endswith(".py"):
        path = Path(place).expanduser()
        place = str((beside / path if beside and (beside / path).exists() else path).resolve())
    return f"{place}:{name}"


def short_name(text: str) -> str:
    """A game or method as part of a directory's name."""
    return text.rpartition(":")[2].lower()


@functools.cache
def load_class(reference: str, base: str) -> Any:
    """The class, which must extend the one that `rgsc_jax` exports as `base`."""
    parent = getattr(importlib.import_module("rgsc_jax"), base)
    place, _, name = reference.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise UsageError(f"cannot load {name}: there is no file {place}. Check the path.")
    try:
        module = _module(place)
    except Exception as error:
        raise UsageError(f"cannot load {place}: {_describe(error, place)}") from error
    classes = {
        key: x
        for key, x in vars(module).items()
        if isinstance(x, type) and issubclass(x, parent) and x is not parent
    }
    if name not in classes:
        raise unknown("class", name, classes, f"{place} must define it, as an rgsc_jax.{base}.")
    return classes[name]


@functools.cache
def load_game(reference: str) -> Any:
    kind = load_class(reference, "Game")
    try:
        return kind()
    except Exception as error:
        cause = _describe(error, reference.rpartition(":")[0])
        raise UsageError(f"cannot make {reference} with no arguments: {cause}") from error


@functools.cache
def _module(place: str) -> ModuleType:
    if not place.endswith(".py"):
        return importlib.import_module(place)
    sys.path.append(str(Path(place).parent))  # so that it can import its neighbours
    name = f"rgsc_plugin_{hashlib.sha256(place.encode()).hexdigest()[:12]}"
    spec: Any = importlib.util.spec_from_file_location(name, place)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: Exception, place: str) -> str:
    lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == place]
    where = f" (line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}".splitlines()[0] + where
