"""The files of a run, and whether a directory can hold it."""

import contextlib
import importlib.metadata
import json
import platform
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import check_writable, is_remote, make_directory, write_atomically
from rgsc_jax.base.plugins import short_name
from rgsc_jax.settings.request import Stored
from rgsc_jax.settings.schema import CHANGEABLE, Config, to_values
from rgsc_jax.settings.toml_file import read_stored, to_toml
from rgsc_jax.store.ownership import owning

COMMIT_FILE = "commit_success.txt"

_PACKAGES = ("rgsc-jax", "jax", "jaxlib", "flax", "optax", "mctx", "pgx", "orbax-checkpoint")


def default_path(config: Config) -> Path:
    agent = ["muzero"] if config.agent == "muzero" else []
    parts = short_name(config.game), *agent, short_name(config.method), config.preset
    start = "-tuned" if config.init_from else "-supervised" if config.records else ""
    return Path("runs") / f"{'-'.join(parts)}{start}-seed{config.seed}"


def numbered(directory: Path) -> list[int]:
    """The iterations that are saved whole in a directory.

    Orbax ends a save by renaming it to its number, or in a bucket by adding the commit file.
    """
    entries = [entry for entry in directory.glob("*") if entry.name.isdecimal()]
    if is_remote(directory):
        entries = [entry for entry in entries if (entry / COMMIT_FILE).exists()]
    return sorted(int(entry.name) for entry in entries)


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "config.toml"
        self.metrics = path / "metrics.jsonl"
        self.environments = path / "environments.json"
        self.changes = path / "changes.json"
        self.checkpoints = path / "checkpoints"
        self.snapshots = path / "snapshots"
        self.buffers = path / "buffers"
        self.games = path / "games"
        self.supervised = path / "supervised"
        self.tensorboard = path / "tensorboard"
        self.curves = path / "curves.png"

    def read_config(self) -> Config:
        return read_stored(self.config).config

    def saved_iterations(self) -> int:
        return max(numbered(self.checkpoints), default=0)

    def check(self, config: Config, changeable: Collection[str] = CHANGEABLE) -> None:
        """Refuses a directory that cannot hold this run. It writes nothing."""
        check_writable(self.path, "--out")
        if not self.config.exists():
            folders = self.checkpoints, self.snapshots, self.buffers, self.tensorboard
            ours = self.metrics, *folders, self.curves, *[self.supervised] * bool(config.records)
            for taken in (path for path in ours if path.exists()):
                raise UsageError(
                    f"{self.path} holds {taken.name} but no config.toml, so a run there would "
                    "overwrite something else. Give another --out."
                )
            return
        # A kill can leave a snapshot one iteration ahead of the checkpoint, but no further.
        if max(numbered(self.snapshots), default=0) > self.saved_iterations() + 1:
            raise UsageError(
                f"{self.path} has lost its latest checkpoint, and training again would "
                "overwrite its snapshots. Put checkpoints/ back, or give another --out."
            )
        stored, asked = to_values(self.read_config()), to_values(config)
        free = {"iterations", *(changeable if config.iterations > self.saved_iterations() else ())}
        differences = [
            f"{name} is {stored.get(name, 'unset')} there and {asked[name]} here"
            for name in asked
            if name not in free and stored.get(name) != asked[name]
        ]
        if differences:
            raise UsageError(
                f"{self.path} holds a run with other settings: {'; '.join(differences)}. Give "
                f"another --out, or resume that run with --config {self.config} --out {self.path}."
            )

    @contextlib.contextmanager
    def writing(self, settings: Stored) -> Iterator[str]:
        """Holds the directory for one writer, and yields that writer's token."""
        config = settings.config
        self.check(config)
        make_directory(self.path, "--out")
        with owning(self.path) as token:
            self.check(config)  # another writer may have come and gone since the first look
            if config.iterations >= self.saved_iterations():
                self.write_settings(settings)
            yield token

    def write_settings(self, settings: Stored) -> None:
        self._record_changes(settings.config)
        write_atomically(self.config, to_toml(settings))

    def _record_changes(self, config: Config) -> None:
        """Keeps the values that `config.toml` is about to lose."""
        new = to_values(config)
        old = to_values(self.read_config()) if self.config.exists() else new
        # With a cooldown, the number of iterations sets the learning rate too.
        watched = sorted(CHANGEABLE) + ["iterations"] * bool(config.learner.cooldown)
        since = self.saved_iterations() + 1
        changes = [
            {"from_iteration": since, "setting": name, "old": old[name], "new": new[name]}
            for name in watched
            if old[name] != new[name]
        ]
        if changes:
            earlier = json.loads(self.changes.read_bytes()) if self.changes.exists() else []
            write_atomically(self.changes, json.dumps(earlier + changes, indent=2) + "\n")

    def record_environment(self, iteration: int, devices: Sequence[Any]) -> None:
        """Notes the versions and devices that train from `iteration` on."""
        entries = json.loads(self.environments.read_bytes()) if self.environments.exists() else []
        entry = {
            "from_iteration": iteration,
            "python": platform.python_version(),
            "packages": package_versions(),
            "processes": len({device.process_index for device in devices}),
            "devices": [device.device_kind for device in devices],
        }
        entries = [old for old in entries if old["from_iteration"] < iteration]
        write_atomically(self.environments, json.dumps([*entries, entry], indent=2) + "\n")


def package_versions() -> dict[str, str | None]:
    return {name: _version(name) for name in _PACKAGES}


def own_version() -> str:
    return _version("rgsc-jax") or "from source"


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # run from a source tree
        return None
