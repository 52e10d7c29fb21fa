"""What training stores, in the order that lets a run die at any moment.

An iteration's metrics, PRB and snapshot come first. Its checkpoint comes last and commits it: a
resume discards all that is newer. The checkpoint before is kept too, in case the latest is damaged.
"""

import contextlib
from collections.abc import Callable, Iterator

import jax

from rgsc_jax.base import processes
from rgsc_jax.base.errors import RunError
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.game import Game
from rgsc_jax.learn.endings import Kept
from rgsc_jax.learn.trainer import Metrics, Trainer, TrainState
from rgsc_jax.store import checkpoints
from rgsc_jax.store.buffers import discard_buffers, entries_of, write_buffer
from rgsc_jax.store.directory import RunDirectory, numbered
from rgsc_jax.store.kept_games import discard_games, write_games
from rgsc_jax.store.metrics import MetricsLog
from rgsc_jax.store.ownership import check_still_ours
from rgsc_jax.store.snapshots import restore_state


class Recorder(contextlib.AbstractContextManager):
    """Every process has one. Only the leader's lists the directory and writes metrics."""

    def __init__(self, directory: RunDirectory, token: str) -> None:
        self._directory, self._token = directory, token
        self._saver = checkpoints.Saver()
        self._checkpoints, self._snapshots = processes.on_leader(
            lambda: (numbered(directory.checkpoints), numbered(directory.snapshots))
        )
        self._saving: int | None = None

    def __exit__(self, kind: object, *details: object) -> None:
        if kind is None:
            self._saver.close()
        elif jax.process_count() == 1:  # with peers, the save may be waiting for one that is gone
            with contextlib.suppress(OSError):
                self._saver.close()

    @property
    def saved(self) -> int:
        """The iterations known to be safe."""
        return max(self._checkpoints, default=0)

    def has_snapshot(self, iteration: int) -> bool:
        return iteration in self._snapshots

    def resume(
        self, trainer: Trainer, start: Callable[[], TrainState], warn: Callable[[str], None]
    ) -> TrainState:
        """The state after `saved` iterations, which is one fewer if the latest is damaged."""

        def load(iteration: int) -> TrainState:
            return restore_state(self._directory, iteration, trainer) if iteration else start()

        latest = self.saved
        try:
            state = load(latest)
        except RunError as damage:
            if not latest:
                raise
            if latest - 1 not in (0, *self._checkpoints):
                raise RunError(f"{damage}. There is no earlier checkpoint.") from damage
            try:
                state = load(latest - 1)
            except RunError as error:
                raise RunError(f"{damage}; and {error}. Nothing was changed.") from error
            self._checkpoints.remove(latest)
            warn(
                f"the checkpoint of iteration {latest} is damaged ({damage}). Resuming after "
                f"iteration {latest - 1}, so that one iteration is done again."
            )
        self.rewind()
        return state

    def rewind(self) -> None:
        """Discards all that is newer than the latest checkpoint."""

        def discard() -> None:
            self._prune()
            discard_buffers(self._directory.buffers, after=self.saved)
            discard_games(self._directory.games, after=self.saved)
            self._log = MetricsLog(self._directory, self.saved)

        self._snapshots = [iteration for iteration in self._snapshots if iteration <= self.saved]
        with self._writing():
            processes.on_leader(discard)

    def snapshot(self, iteration: int, state: TrainState) -> None:
        if not self.has_snapshot(iteration):
            with self._writing():
                self._saver.save(self._directory.snapshots, iteration, state.learner.weights)
                self._saver.wait()
            self._snapshots.append(iteration)

    def record_buffers(self, iteration: int, buffers: Buffer, temperature: float) -> None:
        def write() -> None:
            write_buffer(self._directory.buffers, iteration, entries_of(buffers, temperature))

        with self._writing():
            processes.on_leader(write)

    def record_games(self, iteration: int, game: Game, count: int, kept: Kept) -> None:
        with self._writing():
            processes.on_leader(
                lambda: write_games(self._directory.games, iteration, game, kept, count)
            )

    def record(self, metrics: Metrics, state: TrainState, snapshot: bool) -> None:
        """Stores an iteration, once `wait` has returned. The checkpoint ends in the background."""
        iteration = metrics["iteration"]
        with self._writing():
            processes.on_leader(lambda: self._log.append(metrics))
            if snapshot:
                self.snapshot(iteration, state)
            self._saver.save(self._directory.checkpoints, iteration, state)
        self._saving = iteration

    def wait(self) -> None:
        """Returns when all that was recorded is safe."""
        with self._writing():
            self._saver.wait()
            if self._saving is not None:
                self._checkpoints, self._saving = [self.saved, self._saving], None
            processes.on_leader(self._prune)

    def _prune(self) -> None:
        directory = self._directory
        check_still_ours(directory.path, self._token)
        checkpoints.prune(directory.snapshots, keep=lambda iteration: iteration <= self.saved)
        checkpoints.prune(directory.checkpoints, keep=self._checkpoints[-2:].__contains__)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot save to {self._directory.path}: {error.strerror or error}. The run is "
                f"whole up to iteration {self.saved}. Mend that, and the same command resumes."
            ) from error
