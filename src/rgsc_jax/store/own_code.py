"""The code that a run has trained with: a digest of all, and copies of the user's own files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from rgsc_jax.base import plugins
from rgsc_jax.base.files import digest, make_directory, write_atomically
from rgsc_jax.settings.schema import PLUGGABLE, Config, to_values
from rgsc_jax.store.directory import RunDirectory

_NOT_TRAINING = ("cli", "play", "settings", "store", "tools")
"""The packages that do not decide what a run learns from its settings. Any other one counts."""


def code_digest(config: Config) -> str:
    """Of our source that trains it, and after a slash of the user's, if there is any."""
    package = Path(__file__).parents[1]
    files = sorted(package.glob("*/**/*.py"))
    ours = [x.read_bytes() for x in files if x.relative_to(package).parts[0] not in _NOT_TRAINING]
    own = [text for _, text in _sources(config).values()]
    return "/".join(digest(b"".join(map(_plain, texts))) for texts in (ours, own) if texts)


def edit_warnings(directory: RunDirectory, config: Config) -> Iterator[str]:
    """One for each file that differs from its latest copy."""
    for name, (place, text) in _sources(config).items():
        copies = [x for x in directory.code.glob("*/*") if x.name == name]
        copies = sorted(copies, key=lambda x: x.parent.name.zfill(9))
        if copies and _plain(copies[-1].read_bytes()) != _plain(text):
            yield (
                f"{place} has been edited since {directory.path} trained with it, so its results "
                f"so far are of other code. That code is in {copies[-1]}."
            )


def keep_code(directory: RunDirectory, config: Config, iteration: int) -> None:
    """Writes `code/ITERATION/FILE.py`, if the user's code is not the latest copy's."""
    if not directory.code.exists() or any(edit_warnings(directory, config)):
        for name, (_, text) in _sources(config).items():
            make_directory(directory.code / str(iteration), "--out")
            write_atomically(directory.code / str(iteration) / name, text)


def _sources(config: Config) -> dict[str, tuple[str, bytes]]:
    """By the name of its copy, where each piece of code is, and its text."""
    values, found = to_values(config), dict[Path, bytes]()
    for reference in filter(plugins.is_reference, (values[name] for name in PLUGGABLE)):
        with contextlib.suppress(OSError, TypeError):  # a class typed at a prompt has no source
            found |= plugins.source_of(reference)
    return {place.name: (str(place), text) for place, text in found.items()}


def _plain(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n")
