"""What a run is: its settings and their changes, its code, and what it began from."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rgsc_jax.base import UsageError, as_path, make_directory, plugins, write_atomically
from rgsc_jax.base.files import digest, is_remote
from rgsc_jax.settings import RULES, Config, to_values
from rgsc_jax.settings.schema import PLACES, PLUGGABLE
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.run import Run, parse_snapshot

_NOT_TRAINING = ("cli", "play", "settings", "store", "tools")
"""The packages that do not decide what a run learns from its settings. Any other one counts."""
_UNLEARNT = ("seed", "snapshot_every", "checkpoint_minutes", "keep_games", "strength.")
"""How the settings begin in which the seeds of one arm may differ."""


def learnt_settings(config: Config, inputs: Mapping[str, str]) -> dict[str, Any]:
    """The same for every seed, and on every machine. `inputs` stand for the paths of those."""
    values = {k: x for k, x in to_values(config).items() if not k.startswith(_UNLEARNT)}
    return values | {name: Path(values[name]).name for name in PLUGGABLE} | dict(inputs)


def settings_digest(values: Mapping[str, Any]) -> str:
    """Defaults are left out, so that a release with a new setting keeps the digests."""
    kept = {k: x for k, x in values.items() if k not in RULES or x != RULES[k].default}
    return digest(json.dumps(kept, sort_keys=True).encode())


def identity(run: Run) -> dict[str, Any]:
    """Its `learnt_settings` as it began, and under "changes" what resumes made of them."""
    directory = RunDirectory(run.path)
    values, changes = learnt_settings(run.config, directory.inputs()), []
    for x in reversed(directory.history(directory.changes)):
        if x["setting"] in values.keys() - {*PLACES} and x["from_iteration"] > 1:
            text = f"{x['setting']} {x['old']} to {x['new']} at iteration {x['from_iteration']}"
            # The iterations that --minutes finds, and a head that mends itself, are the run's own.
            changes += [] if x.get("by_itself") else [text]
            values |= {} if x["setting"] == "iterations" else {x["setting"]: x["old"]}
    return values | ({"changes": "; ".join(reversed(changes))} if changes else {})


def input_digests(config: Config) -> dict[str, str]:
    """Of the network, the records and the starts that it names, as far as they are there now."""
    found = {}
    for name in (x for x in ("init_from", "records", "starts") if getattr(config, x)):
        with contextlib.suppress(UsageError, OSError):
            path = as_path(getattr(config, name))
            if name == "init_from":
                source = parse_snapshot(config.init_from, config.game)
                path = source.run.path / "snapshots" / str(source.iteration)
            files = path.glob("*" if is_remote(path) else "**/*") if path.is_dir() else [path]
            parts = (digest(x.read_bytes()) for x in files if x.name[0] != "." and not x.is_dir())
            found[name] = digest("".join(sorted(parts)).encode())
    return found


def check_unchanged(directory: RunDirectory, config: Config) -> None:
    """Refuses to pass a finished run off as that of other code or data."""
    now, then = input_digests(config), directory.inputs()
    changed = (name for name in now.keys() & then.keys() if now[name] != then[name])
    sources = (getattr(config, name) for name in changed)
    texts = [f"{x} has changed since {directory.path} began from it." for x in sources]
    for text in (*texts, *edit_warnings(directory, config)):
        raise UsageError(f"{text} That run is finished. For a new one, give another --out.")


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
