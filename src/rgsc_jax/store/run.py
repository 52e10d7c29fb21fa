"""Reading a run, also while it trains."""

import os
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base import UsageError, as_path
from rgsc_jax.games import make_game
from rgsc_jax.settings import Config, at_iteration
from rgsc_jax.settings.snapshot_names import REFERENCE, SHIPPED, run_directory, split_snapshot
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.metrics import read_metrics
from rgsc_jax.store.saves import numbered


@dataclass(frozen=True)
class Run:
    """A run directory, from `load_run` or `train`. Any call that takes a path takes a run too.

    Attributes:
        path: Its directory.
        config: Its settings.
        metrics: A dictionary for each iteration, from `metrics.jsonl`.
        snapshots: The iterations whose weights are stored, in order.

    Example:
        print(run.config.game, run.snapshots[-1], run.metrics[-1]["loss_value"])
    """

    path: Path
    config: Config

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    @property
    def metrics(self) -> list[dict[str, Any]]:
        """The lines of `metrics.jsonl`."""
        return read_metrics(RunDirectory(self.path))

    @property
    def snapshots(self) -> list[int]:
        """The iterations whose weights are stored, in order. 0 is the untrained network."""
        return numbered(RunDirectory(self.path).snapshots)

    def buffer(self) -> "Positions":
        """The latest regret buffers of all the workers, with the highest priority first.

        Returns:
            `states`, a batch of the agent's `env`, their `priorities`, and `plies`, the moves that
            led to each. While a run is on a smaller board, so are they.

        Example:
            print(load_agent(run).search(run.buffer().states).move)
        """
        import jax
        import numpy as np

        from rgsc_jax.store.buffers import buffer_of, looks_at, stored_buffers

        directory = RunDirectory(self.path)
        iteration = max(stored_buffers(directory.buffers), default=directory.saved_iterations())
        with jax.enable_x64(False):
            entries, starts = buffer_of(self, iteration)
            if not entries:
                raise UsageError(f"the buffer of {self.path} is still empty. Train for longer.")
            priorities = np.array([x.priority for x in entries])
            states = looks_at(make_game(Snapshot(self, iteration).game), starts)[2]
            order = np.argsort(-priorities, kind="stable")
            return jax.tree.map(lambda x: x[order], Positions(states, priorities, starts.length))


class Positions(NamedTuple):
    states: Any  # [N]
    priorities: Any  # [N]
    plies: Any  # [N]


def load_run(path: str | PathLike[str]) -> Run:
    """Opens a run for reading, also while it trains.

    Args:
        path: Its directory, local or gs://.

    Returns:
        The run.

    Example:
        print(load_run("runs/demo").snapshots)
    """
    directory = RunDirectory(run_directory(as_path(path)))
    return Run(directory.path, directory.read_config())


class Snapshot(NamedTuple):
    """A run's network at one iteration."""

    run: Run
    iteration: int

    def __str__(self) -> str:
        shipped = self.run.path.parent == SHIPPED
        return REFERENCE if shipped else f"{self.run.path}@{self.iteration}"

    @property
    def game(self) -> str:
        """The game that it was last trained on, which in a run that grows may be a smaller one."""
        return at_iteration(self.run.config, self.iteration).game_name

    @property
    def states(self) -> int:
        return self.iteration * self.run.config.states_per_iteration


def find_snapshot(run: Run, iteration: int | None = None) -> Snapshot:
    """The snapshot of that iteration, or the latest."""
    stored = run.snapshots
    if not stored:
        raise UsageError(f"{run.path} has no snapshot yet. Train it first.")
    if iteration is not None and iteration not in stored:
        listing = ", ".join(map(str, stored))
        raise UsageError(f"{run.path} has no snapshot of iteration {iteration}. It has {listing}.")
    return Snapshot(run, stored[-1] if iteration is None else iteration)


def parse_snapshot(text: str, game: str | type | None = None) -> Snapshot:
    """DIR, DIR@ITERATION, or the `reference` of that game."""
    path, iteration = split_snapshot(text, game)
    return find_snapshot(load_run(path), iteration)
