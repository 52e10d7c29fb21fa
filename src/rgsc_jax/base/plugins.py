"""A user's own game, method, trunk or score: FILE.py:CLASS, MODULE:CLASS, or the class itself.

Inside the package, a reference may end in ?NAME=VALUE&..., the values of the class's `Settings`.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import inspect
import json
import re
import sys
import traceback
import urllib.parse
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from rgsc_jax.base import trust
from rgsc_jax.base.errors import UsageError, unknown

_REFERENCE = re.compile(r"(?!(?i:pgx):)(.+\.py|[^\W\d][\w.]*):([^\W\d]\w*)(\?[^:]*)?")

FIXED_START = "&fixed-start"
"""At the end of a game's values, it stands for `has_chance = False` on its class."""

_given: dict[str, type] = {}
"""The classes that were handed over, and that their module does not hold by their name."""
_sources: dict[str, tuple[Path, bytes]] = {}
"""By module's name, the users' files as they were when they ran."""


def is_reference(text: object) -> bool:
    return isinstance(text, str) and bool(_REFERENCE.fullmatch(text.strip()))


def reference_to(kind: type) -> str:
    """MODULE:CLASS, which means this class until another is given that name."""
    name, module = re.sub(r"\W|^(?=\d)", "_", kind.__name__), sys.modules.get(kind.__module__)
    home = re.sub(r"[^\w.]", "_", kind.__module__)  # runpy's is <run_path>
    reference = f"{home}:{name}"
    _given.pop(reference, None)
    if getattr(module, name, None) is not kind or home != kind.__module__:
        _given[reference] = kind
    return reference


def anchored(reference: str, beside: Path | None = None) -> str:
    """With a file's path made absolute, so that a run opens from any directory."""
    place, _, name = reference.strip().rpartition(":")
    if place.endswith(".py"):
        path = Path(place).expanduser()
        place = str((beside / path if beside and (beside / path).exists() else path).resolve())
    return f"{place}:{name}"


def code_in(values: Iterable[object]) -> set[str]:
    """The code, as `trust` has it, that some settings, players or words of a command name."""
    texts = [x for x in values if isinstance(x, str)]
    found = (re.match(r"(?is)\s*(gtp|uci)\s*:(.*)", x) for x in texts)
    engines = {f"{x[1].lower()}:{x[2].strip()}" for x in found if x}
    return engines | {anchored(x).rpartition(":")[0] for x in texts if is_reference(x)}


def short_name(text: str) -> str:
    """A game or method as part of a directory's name."""
    return re.sub("[?&]", ",", text.rpartition(":")[2].lower())


def forget_edited_files() -> None:
    """If one of the users' files has changed, all run again when they are next needed.

    Each call of the API begins with this, so that the code never changes in the middle of one.
    """
    if any(not path.is_file() or path.read_bytes() != text for path, text in _sources.values()):
        for name in _sources:
            sys.modules.pop(name, None)
        _sources.clear()


def source_of(reference: str) -> dict[Path, bytes]:
    """A class's file and the neighbours that it imports, or if it is in a script its own lines."""
    kind = load_class(reference, object)
    module = sys.modules.get(kind.__module__)
    if kind.__module__ == "__main__" or reference in _given or module is None:
        return {Path(f"{kind.__name__}.py"): inspect.getsource(kind).encode()}
    file = Path(inspect.getfile(module))
    found, waiting = {file: file.read_bytes()}, [file]
    while waiting:
        text = found[waiting.pop()].decode(errors="replace")
        words = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\s*(?:from|import) (.*)", text)))
        for neighbour in {file.with_name(f"{word}.py") for word in words} - found.keys():
            if neighbour.is_file():
                found[neighbour] = neighbour.read_bytes()
                waiting.append(neighbour)
    return found


def own_fields(reference: str) -> dict[str, dataclasses.Field]:
    """Those of the dataclass `Settings` inside a class, by their names in lower case."""
    settings = getattr(load_class(reference, object), "Settings", None)
    fields = dataclasses.fields(settings) if dataclasses.is_dataclass(settings) else ()
    return {field.name.lower(): field for field in fields if field.init}


def with_values(reference: str, own: Mapping[str, Any]) -> str:
    """The reference, with those of the `own` settings that its class declares."""
    declared = own_fields(reference) if own and is_reference(reference) else {}
    values = {name: json.dumps(own[name]) for name in declared if name in own}
    return f"{reference}?{urllib.parse.urlencode(values)}" if values else reference


def load_class(reference: str, parent: type) -> Any:
    """The class, which must extend `parent`. If it has `Settings`, a subclass that has `own`.

    With `object` it is the class or function as it stands.
    """
    place, _, name = reference.rpartition(":")
    name, _, query = name.partition("?")
    reference = f"{place}:{name}"
    kinds = {name: _given[reference]} if reference in _given else vars(_module(place, name))
    classes: dict[str, Any] = {
        key: x
        for key, x in kinds.items()
        if (parent is object and callable(x))
        or (isinstance(x, type) and issubclass(x, parent) and x is not parent)
    }
    if name in classes:
        return classes[name] if parent is object else _bound(reference, classes[name], query)
    if place == "__main__" and name not in kinds:
        raise UsageError(
            f"{name} was defined in a notebook or a script, and is not known here. Run its "
            f"definition first, or save it in a file and write FILE.py:{name} in config.toml."
        )
    base = f"{parent.__module__.partition('.')[0].replace('flax', 'nnx')}.{parent.__name__}"
    wanted = "" if parent is object else f", as an {base}"
    sought = "name" if parent is object else "class"
    raise unknown(sought, name, classes, f"{place} must define it{wanted}.")


@functools.cache
def _bound(reference: str, kind: Any, query: str) -> type:
    """Each set of values has a class of its own, so that each has its own compiled programs."""
    if query.endswith(FIXED_START):
        plain = _bound(reference, kind, query[: -len(FIXED_START)])
        return with_attributes(plain, has_chance=False)
    if not dataclasses.is_dataclass(getattr(kind, "Settings", None)):
        return kind
    names = {name: field.name for name, field in own_fields(reference).items()}
    with blaming(reference, f"make {kind.__name__}.Settings"):
        own = kind.Settings(**{names[k]: json.loads(x) for k, x in urllib.parse.parse_qsl(query)})
    return with_attributes(kind, own=own)


def with_attributes(kind: Any, **attributes: Any) -> Any:
    """A subclass of the same name, whose constructor can already read them."""
    return type(kind)(kind.__name__, (kind,), attributes | {"__module__": kind.__module__})


@contextlib.contextmanager
def blaming(reference: str, attempt: str) -> Iterator[None]:
    """Turns an exception in a user's code into one line, with its place in their file."""
    try:
        yield
    except UsageError:
        raise
    except Exception as error:
        place, frames = reference.rpartition(":")[0], traceback.extract_tb(error.__traceback__)
        lines = [x.lineno for x in frames if x.filename == place]
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        where = f" (line {lines[-1]})" if lines else ""
        raise UsageError(f"cannot {attempt}: {cause}{where}") from error


def _module(place: str, name: str) -> ModuleType:
    if place.endswith(".py") and not Path(place).is_file():
        raise UsageError(f"cannot load {name}: there is no file {place}. Check the path.")
    if place not in sys.modules:
        trust.check(place)
    with blaming(f"{place}:{name}", f"load {place}"):
        return _run_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)


def _run_file(path: Path) -> ModuleType:
    name = f"rgsc_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name in _sources:
        return sys.modules[name]
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import its neighbours
    importlib.invalidate_caches()
    before, spec = set(sys.modules), importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Python's cached bytecode misses an edit of the same length within the same second.
    cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        text = path.read_bytes()
        exec(compile(text, path, "exec"), vars(module))
        _sources[name] = path, text
    finally:
        sys.dont_write_bytecode = cached
        for other in sys.modules.keys() - before - {name}:
            file = Path(getattr(sys.modules[other], "__file__", None) or "")
            if file.parent == path.parent:
                _sources[other] = file, file.read_bytes()
    return module
