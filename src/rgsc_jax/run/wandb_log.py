"""A copy of a run's metrics in Weights & Biases. `metrics.jsonl` stays the record."""

import contextlib
import importlib.util
import re
import uuid
from collections.abc import Iterator
from typing import Any

from rgsc_jax.base import UsageError, write_atomically
from rgsc_jax.base.errors import warn
from rgsc_jax.base.files import is_remote
from rgsc_jax.settings import to_values
from rgsc_jax.store import Run


def check_wandb(project: str) -> None:
    if not importlib.util.find_spec("wandb"):
        raise UsageError('--wandb needs Weights & Biases. Run `pip install ".[wandb]"`.')
    if not re.fullmatch(r"[^/\\#?%:]{1,128}", project):
        raise UsageError("--wandb takes a project's name, of 1 to 128 characters and no /\\#?%:.")


def wandb_id(run: Run) -> str:
    """Stored with the run, so it follows a move, and a new run in an old place has its own."""
    path = run.path / "wandb-id.txt"
    if path.exists() and re.fullmatch(rb"[0-9a-f]{16}", stored := path.read_bytes().strip()):
        return stored.decode()
    if path.exists():
        warn(f"{path} is damaged, so Weights & Biases gets this run under a new id.")
    write_atomically(path, new := uuid.uuid4().hex[:16])
    return new


class WandbLog(contextlib.AbstractContextManager):
    """With no project it does nothing."""

    def __init__(self, project: str | None) -> None:
        self._project = project
        self._session: Any = None

    def __exit__(self, kind: object, *details: object) -> None:
        if self._session:
            with self._surviving():
                self._session.finish(exit_code=int(kind is not None))

    def open(self, run: Run, saved: int) -> None:
        """It also logs those of the `saved` iterations that this session lacks.

        Offline that is all of them, since `wandb sync` keeps only a run's last session.
        """
        if self._project is None:
            return
        import wandb

        rows, name = run.metrics, f"{run.path.parent.name}/{run.path.name}".lstrip("/")
        with self._surviving():
            self._session = wandb.init(
                project=self._project,
                id=wandb_id(run),
                resume="allow",
                name=name,
                config=to_values(run.config),
                allow_val_change=True,
                settings=wandb.Settings(quiet=True),
                dir=None if is_remote(run.path) else str(run.path),
            )
            first = 0 if self._session.offline else self._session.step
            for row in (x for x in rows if first <= x["iteration"] <= saved):
                self.add(row)

    def add(self, metrics: dict[str, Any]) -> None:
        """Only for an iteration that is saved, since W&B ignores a step that is done again."""
        if self._session:
            logged = {name: x for name, x in metrics.items() if x is not None}
            with self._surviving():
                self._session.log(logged, step=metrics["iteration"], commit=True)

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a lost connection to its service raises errors of any kind
            warn(f"Training without Weights & Biases: {error}. A resume sends what it has missed.")
            self._session = None
