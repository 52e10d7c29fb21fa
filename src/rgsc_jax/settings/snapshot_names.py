"""DIR, DIR@ITERATION or `reference`: how a trained network is named."""

import re
from pathlib import Path

from rgsc_jax.base import UsageError, as_path
from rgsc_jax.games import parse_game

REFERENCE = "reference"
SHIPPED = Path(__file__).parents[1] / REFERENCE
"""It holds a run for each game that has a `reference`."""


def is_shipped(text: str) -> bool:
    """Whether it means the package's own network. A user's run of that name comes first."""
    return text.strip().lower() == REFERENCE and not Path(text, "config.toml").exists()


def shipped_run(game: str | type | None) -> Path:
    listing = ", ".join(sorted(path.name for path in SHIPPED.iterdir() if path.is_dir()))
    if game is None:
        raise UsageError(f"{REFERENCE} needs a game. Add --game with one of {listing}.")
    name = parse_game(game)
    for path in SHIPPED.iterdir():
        if path.is_dir() and parse_game(path.name).kind == name.kind:
            return path
    raise UsageError(f"there is no {REFERENCE} network for {name}, only for {listing}.")


def split_snapshot(text: str, game: str | type | None = None) -> tuple[str, int | None]:
    """The directory, and the iteration if one is named. Only `reference` needs the `game`."""
    if is_shipped(text):
        return str(shipped_run(game)), None
    path, at, iteration = text.rpartition("@")
    if not at or as_path(text).is_dir():  # a directory's own name may hold an @
        return text, None
    if not re.fullmatch(r"[0-9]{1,18}", iteration):
        raise UsageError(f"{text} is not a directory, and {iteration!r} is not an iteration.")
    return path, int(iteration)


def run_directory(path: Path) -> Path:
    """`path`, if it is a run. For a path inside one, the error says what to write instead."""
    if (path / "config.toml").exists():
        return path
    for run in (x for x in list(path.parents)[:3] if (x / "config.toml").exists()):
        inside = path.parts[len(run.parts) :]
        if inside[0] in ("snapshots", "checkpoints", "config.toml"):
            iteration = f"@{inside[1]}" if inside[0] == "snapshots" and inside[1:] else ""
            raise UsageError(f"{path} is a part of a run. Write {run}{iteration} in its place.")
    raise UsageError(f"{path} is not a run: it has no config.toml. Give one of `rgsc train`.")
