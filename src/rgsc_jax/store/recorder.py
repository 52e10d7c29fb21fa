"""What training stores, in the order that lets a run die at any moment.

An iteration's metrics, PRB and snapshot come first. Its checkpoint comes last and commits it: a
resume does again all that is newer, and replaces it. The checkpoint before is kept too, in case
the latest is damaged. Nothing is deleted until what replaces it has been read back.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from rgsc_jax.base import processes
from rgsc_jax.base.errors import Damaged, RunError
from rgsc_jax.base.files import make_directory
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.game import Game
from rgsc_jax.learn.endings import Kept
from rgsc_jax.learn.trainer import Metrics, TrainState
from rgsc_jax.settings.growth import at_iteration
from rgsc_jax.settings.request import Stored
from rgsc_jax.settings.schema import Config
from rgsc_jax.store.buffers import entries_of, write_buffer
from rgsc_jax.store.directory import RunDirectory, numbered
from rgsc_jax.store.kept_games import write_games
from rgsc_jax.store.metrics import MetricsLog
from rgsc_jax.store.own_code import code_digest, keep_code
from rgsc_jax.store.ownership import check_shared, check_still_ours, leave_token, locked
from rgsc_jax.store.saves import Saver, prune, read_save
from rgsc_jax.store.snapshots import weights_in_checkpoint


class Recorder:
    """Every process has one. Only the leader's lists the directory and writes metrics."""

    def __init__(
        self,
        directory: RunDirectory,
        settings: Stored,
        stack: contextlib.ExitStack,
        warn: Callable[[str], None],
    ) -> None:
        """Holds the directory until `stack` closes. A run that cannot go on is left untouched."""
        self._directory, self._warn, self._saver = directory, warn, Saver()
        self.saved = 0
        """The iterations known to be safe."""
        self._saving: int | None = None
        self._token, self.saved, self.snapshots = processes.on_leader(
            lambda: self._claim(settings.config, stack)
        )
        stack.callback(self._saver.close)
        processes.together(lambda: check_shared(directory.path, self._token))
        if not self.saved:
            self.record_settings(settings)

    def _claim(self, config: Config, stack: contextlib.ExitStack) -> tuple[str, int, list[int]]:
        directory = self._directory
        directory.check(config)
        make_directory(directory.path, "--out")
        stack.enter_context(locked(directory.path))
        directory.check(config)  # another writer may have come and gone since the first look
        self.saved, self._log = self._last_whole_checkpoint(), MetricsLog(directory, self._warn)
        with self._writing():
            token = leave_token(directory.path)
            for folder in (directory.checkpoints, directory.snapshots):
                prune(folder)
        return token, self.saved, numbered(directory.snapshots)

    def _last_whole_checkpoint(self) -> int:
        folder = self._directory.checkpoints
        stored, faults = [0, *numbered(folder)], list[str]()
        for iteration in (x for x in (stored[-1], stored[-1] - 1) if x in stored):
            try:
                if iteration:
                    read_save(folder / str(iteration))
            except Damaged as damage:
                faults.append(str(damage))
                continue
            if faults:
                self._warn(
                    f"the checkpoint of iteration {stored[-1]} is damaged: {faults[0]}. Resuming "
                    f"after iteration {iteration}, so that one iteration is done again."
                )
            return iteration
        raise RunError(f"{'; and '.join(faults)}. No checkpoint is whole. Nothing was changed.")

    def mend(self, config: Config) -> None:
        """Makes the metrics, and the snapshots that the checkpoints hold, whole again."""
        directory = self._directory

        def lost_weights(iteration: int) -> dict[str, Any] | None:
            try:
                if iteration in self.snapshots:
                    read_save(directory.snapshots / str(iteration))
                    return None
            except Damaged as damage:
                self._warn(f"{damage}. It is made again if its checkpoint is whole.")
            if iteration in self.snapshots or iteration == self.saved >= config.iterations:
                with contextlib.suppress(Damaged):
                    return weights_in_checkpoint(directory, config, iteration)
            return None

        self._on_leader(lambda: self._log.rewrite())
        for iteration in range(max(1, self.saved - 1), self.saved + 1):
            weights = lost_weights(iteration) if processes.is_leader() else None
            if processes.gather(bool(weights))[0]:
                self.snapshot(iteration, weights, at_iteration(config, iteration).game_name)
        self.wait()

    def record_settings(self, settings: Stored) -> None:
        """A run that is asked for fewer iterations than it has keeps its own."""
        if settings.config.iterations >= self.saved:
            self._on_leader(lambda: self._directory.write_settings(settings, self._warn))

    def record_start(self, config: Config, devices: list[Any]) -> None:
        """What trains from here on: the versions, the devices, and the user's own code."""
        directory, first = self._directory, self.saved + 1
        code = code_digest(config)
        self._on_leader(lambda: directory.record_environment(first, devices, code, self._warn))
        self._on_leader(lambda: keep_code(directory, config, first))

    def record_buffers(
        self, iteration: int, buffers: Buffer, temperature: float, board_size: int | None
    ) -> None:
        def write() -> None:
            entries = [x._replace(board_size=board_size) for x in entries_of(buffers, temperature)]
            write_buffer(self._directory.buffers, iteration, entries)

        self._on_leader(write)

    def record_games(self, iteration: int, game: Game, count: int, kept: Kept) -> None:
        self._on_leader(lambda: write_games(self._directory.games, iteration, game, kept, count))

    def record(self, metrics: Metrics, state: TrainState, game: str, snapshot: bool) -> None:
        """Stores an iteration, once `wait` has returned. The checkpoint ends in the background."""
        iteration = metrics["iteration"]
        self._on_leader(lambda: self._log.append(metrics))
        if snapshot or iteration in self.snapshots:  # one from before a kill is replaced
            self.snapshot(iteration, state.learner.playing, game)
        self._saver.save(self._directory.checkpoints, iteration, state, game)
        self._saving = iteration

    def snapshot(self, iteration: int, weights: Any, game: str) -> None:
        with self._writing():
            self._saver.save(self._directory.snapshots, iteration, weights, game)
            self._saver.wait()
        self._on_leader(lambda: prune(self._directory.snapshots))
        self.snapshots.append(iteration)

    @property
    def is_safe(self) -> bool:
        """In the leading process, whether `wait` would find all saved."""
        return self._saver.is_done

    def wait(self) -> None:
        """Returns when all that was recorded is safe."""
        with self._writing():
            self._saver.wait()
        if self._saving is not None:
            self.saved, self._saving = self._saving, None
        directory = self._directory
        self._on_leader(lambda: check_still_ours(directory.path, self._token))
        self._on_leader(lambda: prune(directory.checkpoints, keep=lambda x: x >= self.saved - 1))

    def _on_leader(self, work: Callable[[], None]) -> None:
        with self._writing():
            processes.on_leader(work)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, MemoryError) as error:
            cause = getattr(error, "strerror", None) or str(error) or "out of memory"
            raise RunError(
                f"cannot save to {self._directory.path}: {cause}. The run is whole up to "
                f"iteration {self.saved}. Mend that, and the same command resumes."
            ) from error
