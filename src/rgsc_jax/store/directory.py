"""The files of a run, and whether a directory can hold it."""

import importlib.metadata
import json
import platform
import re
import uuid
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from rgsc_jax.base import UsageError, as_path, write_atomically
from rgsc_jax.base.files import check_writable
from rgsc_jax.base.plugins import short_name
from rgsc_jax.settings import Config, to_values
from rgsc_jax.settings.request import Stored
from rgsc_jax.settings.schema import CHANGEABLE, PLACES
from rgsc_jax.store.config_file import read_stored, retired_in, to_toml
from rgsc_jax.store.saves import numbered

_PACKAGES = ("rgsc-jax", "jax", "jaxlib", "flax", "optax", "mctx", "pgx", "numpy")


def default_path(config: Config) -> Path:
    agent = ["muzero"] if config.agent == "muzero" else []
    parts = short_name(config.game), *agent, short_name(config.method), config.preset
    start = "-tuned" if config.init_from else "-supervised" if config.records else ""
    start += "-starts" * bool(config.starts)
    return Path("runs") / f"{'-'.join(parts)}{start}-seed{config.seed}"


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
        self.code = path / "code"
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
            ours = [self.metrics, self.changes, self.environments, self.curves, *folders]
            ours += [self.supervised] * bool(config.records)
            ours += [self.games] * bool(config.keep_games)
            for taken in (path for path in ours if path.exists()):
                raise UsageError(
                    f"{self.path} holds {taken.name} but no config.toml, so a run there would "
                    "overwrite something else. Put config.toml back, or give another --out."
                )
            return
        # The first iteration always has a checkpoint before the second has a snapshot.
        if max(numbered(self.snapshots), default=0) > 1 and not self.saved_iterations():
            raise UsageError(
                f"{self.path} has lost its latest checkpoint, and training again would "
                "overwrite its snapshots. Put checkpoints/ back, or give another --out."
            )
        stored, asked = to_values(self.read_config()), to_values(config)
        free = {"iterations", "checkpoint_minutes"}
        free |= {*changeable} if config.iterations > self.saved_iterations() else set()
        differences = [
            f"{name} is {stored.get(name, 'unset')} there and {asked[name]} here"
            for name in asked
            if name not in free and stored.get(name) != asked[name]
            if not _has_moved(name, stored.get(name), asked[name])
        ]
        if differences:
            raise UsageError(
                f"{self.path} holds a run with other settings: {'; '.join(differences)}. Give "
                f"another --out, or resume that run with --config {self.config} --out {self.path}."
            )

    def write_settings(
        self, settings: Stored, warn: Callable[[str], None], by_itself: bool = False
    ) -> None:
        self._record_changes(settings.config, warn, by_itself)
        write_atomically(self.config, to_toml(settings))

    def _record_changes(self, config: Config, warn: Callable[[str], None], by_itself: bool) -> None:
        """Keeps the values that `config.toml` is about to lose."""
        new = to_values(config)
        old = to_values(self.read_config()) if self.config.exists() else new
        # With a cooldown, the number of iterations sets the learning rate too.
        watched = [*sorted(CHANGEABLE), *PLACES] + ["iterations"] * bool(config.learner.cooldown)
        since = self.saved_iterations() + 1
        changes = [
            {"from_iteration": since, "setting": name, "old": old[name], "new": new[name]}
            for name in watched
            if old[name] != new[name]
        ]
        for x in changes:
            if by_itself:
                x["by_itself"] = True
            elif since > 1 and x["setting"] != "iterations":
                warn(f"{x['setting']} was {x['old']}, and is {x['new']} from iteration {since} on.")
        for name, had, has in retired_in(self.config) if self.config.exists() else ():
            changes.append({"from_iteration": since, "setting": name, "old": had, "new": has})
            warn(f"{name} is not a setting. It was {had} in this run, and is {has} from here.")
        if entries := _history(self.changes, warn) + changes:
            write_atomically(self.changes, json.dumps(entries, indent=2) + "\n")

    def record_environment(
        self, iteration: int, devices: Sequence[Any], digests: dict, warn: Callable[[str], None]
    ) -> None:
        """Notes the code, inputs, versions and devices that train from `iteration` on."""
        entry = {
            "from_iteration": iteration,
            **digests,
            "python": platform.python_version(),
            "packages": package_versions(),
            "processes": len({device.process_index for device in devices}),
            "devices": [device.device_kind for device in devices],
        }
        entries = [x for x in _history(self.environments, warn) if x["from_iteration"] < iteration]
        write_atomically(self.environments, json.dumps([*entries, entry], indent=2) + "\n")

    def history(self, path: Path) -> list[dict[str, Any]]:
        """The entries of `changes` or `environments`, and none if the file is damaged."""
        try:
            return _entries(path.read_bytes())
        except (KeyError, TypeError, ValueError, FileNotFoundError):
            return []

    def trained_by(self) -> str:
        """The digests of the code that has trained it. Older formats recorded none."""
        codes = (str(x.get("code", "unknown")) for x in self.history(self.environments) or [{}])
        return "+".join(dict.fromkeys(codes))

    def inputs(self) -> dict[str, str]:
        """The digests of what it began from, if they were recorded."""
        return (self.history(self.environments) or [{}])[0].get("inputs", {})


def _entries(content: bytes) -> list[dict[str, Any]]:
    return [x | {"from_iteration": int(x["from_iteration"])} for x in json.loads(content)]


def _history(path: Path, warn: Callable[[str], None]) -> list[dict[str, Any]]:
    """The entries of a file that training only adds to. One that is damaged is set aside."""
    content = path.read_bytes() if path.exists() else b"[]"
    try:
        return _entries(content)
    except (KeyError, TypeError, ValueError):
        aside = path.with_suffix(f".damaged-{uuid.uuid4().hex[:6]}")
        write_atomically(aside, content)
        path.unlink()
        warn(f"{path} is damaged, and is begun again. What was left of it is in {aside}.")
        return []


def _has_moved(name: str, old: Any, new: Any) -> bool:
    """Whether a file or run that a setting names is gone, and one of its name is given instead."""
    if name not in PLACES or not old or "/" not in old or Path(old).name != Path(new).name:
        return False
    return not as_path(re.sub(r"(@[0-9]+|(?<=\.py):\w+)$", "", old)).exists()


def package_versions(names: Sequence[str] = _PACKAGES) -> dict[str, str | None]:
    found = {name: [*importlib.metadata.distributions(name=name)] for name in names}
    return {name: x[0].version if x else None for name, x in found.items()}


def own_version() -> str:
    return package_versions(["rgsc-jax"])["rgsc-jax"] or "from source"
