"""What training stores, in the order that lets a run die at any moment.

Each iteration's metrics, PRB and snapshot are written as it ends. A checkpoint commits all the
iterations up to its own: a resume does again those that are newer, and replaces their files. The
checkpoint before is kept too, in case the latest is damaged.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from rgsc_jax.base import RunError, make_directory, processes, write_atomically
from rgsc_jax.base.errors import Damaged
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.game import Game
from rgsc_jax.games.records import Moves, Referee, result_text, write_record
from rgsc_jax.settings import Config, at_iteration
from rgsc_jax.settings.request import Stored
from rgsc_jax.store import ownership
from rgsc_jax.store.buffers import entries_of, stored_buffers, write_buffer
from rgsc_jax.store.checkpoints import Checkpointer, read_together
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.identity import code_digest, input_digests, keep_code
from rgsc_jax.store.metrics import MetricsLog
from rgsc_jax.store.saves import Save, describe, numbered, prune
from rgsc_jax.store.snapshots import read_snapshot, weights_in_checkpoint, write_snapshot
from rgsc_jax.training.log import Kept, Metrics
from rgsc_jax.training.trainer import TrainState


class Recorder:
    """Every process has one. Only the leader's lists the directory and writes metrics."""

    def __init__(
        self,
        directory: RunDirectory,
        settings: Stored,
        mesh: Mesh,
        stack: contextlib.ExitStack,
        warn: Callable[[str], None],
    ) -> None:
        """Holds the directory until `stack` closes. A run that cannot go on is left untouched."""
        self._directory, self._warn, self._config = directory, warn, settings.config
        token, self._checkpoints, self.snapshots = processes.on_leader(lambda: self._claim(stack))
        processes.together(lambda: ownership.check_shared(directory.path, token))
        self.loaded = self._last_whole_checkpoint(mesh)
        """The checkpoint from which the run goes on. Whoever takes it sets this to None."""
        self.saved = int(self.loaded.path.name) if self.loaded else 0
        """The iterations known to be safe."""
        self._saving, self._saved_at = self.saved, time.monotonic()
        self._token = self._on_leader(lambda: ownership.leave_token(directory.path))
        processes.together(lambda: ownership.check_shared(directory.path, self._token))
        self._checkpointer = stack.enter_context(Checkpointer(directory.checkpoints))
        if not self.saved:
            self.record_settings(settings)

    def _claim(self, stack: contextlib.ExitStack) -> tuple[str | None, list[int], list[int]]:
        directory = self._directory
        directory.check(self._config)
        make_directory(directory.path, "--out")
        stack.enter_context(ownership.locked(directory.path))
        directory.check(self._config)  # another writer may have come and gone since the first look
        self._log = stack.enter_context(contextlib.closing(MetricsLog(directory, self._warn)))
        token = ownership.token_in(directory.path)
        return token, numbered(directory.checkpoints), numbered(directory.snapshots)

    def _last_whole_checkpoint(self, mesh: Mesh) -> Save | None:
        stored, faults = self._checkpoints, list[str]()
        for iteration in [*stored[::-1], *[0] * (stored in ([], [1]))]:
            path = self._directory.checkpoints / str(iteration)
            try:
                save = read_together(path, mesh) if iteration else None
            except Damaged as damage:
                faults.append(str(damage))
                continue
            if faults:
                self._warn(
                    f"the checkpoint of iteration {stored[-1]} is damaged: {faults[0]}. Resuming "
                    f"after iteration {iteration}, so the work since then is done again."
                )
            self._checkpoints = [x for x in stored if x <= iteration][-2:]
            return save
        raise RunError(f"{'; and '.join(faults)}. No checkpoint is whole. Nothing was changed.")

    def mend(self, config: Config) -> None:
        """Clears what a kill has left, and makes lost snapshots again from their checkpoints."""
        directory = self._directory

        def lost_weights(iteration: int) -> dict[str, Any] | None:
            try:
                if iteration in self.snapshots:
                    read_snapshot(directory.snapshots / str(iteration))
                    return None
            except Damaged as damage:
                self._warn(f"{damage}. It is made again if its checkpoint is whole.")
            if iteration in self.snapshots or iteration == self.saved >= config.iterations:
                with contextlib.suppress(Damaged):
                    return weights_in_checkpoint(directory, config, iteration)
            return None

        def work() -> None:
            prune(directory.checkpoints, keep=self._checkpoints.__contains__)
            prune(directory.snapshots)
            for iteration in self._checkpoints:
                if weights := lost_weights(iteration):
                    game = at_iteration(config, iteration).game_name
                    write_snapshot(directory.snapshots, iteration, weights, game)

        self._on_leader(work)

    def record_settings(self, settings: Stored, by_itself: bool = False) -> None:
        """A run that is asked for fewer iterations than it has keeps its own."""
        if settings.config.iterations >= self.saved:
            self._on_leader(lambda: self._directory.write_settings(settings, self._warn, by_itself))

    def record_start(self, config: Config, devices: list[Any]) -> None:
        """What trains from here on: the versions, the devices, and the user's own code."""
        directory, first = self._directory, self.saved + 1
        inputs = input_digests(config) if first == 1 else {}
        digests = {"code": code_digest(config), "inputs": inputs}
        self._on_leader(lambda: directory.record_environment(first, devices, digests, self._warn))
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
        """Stores an iteration, and begins its checkpoint if one is due."""
        iteration = metrics["iteration"]
        self._on_leader(lambda: self._log.append(metrics))
        if snapshot or iteration in self.snapshots:  # one from before a kill is replaced
            self.snapshot(iteration, state.learner.playing, game)
        # The first shows at once that saving works, and keeps the work of a warm-up.
        waited = processes.on_leader(lambda: time.monotonic() - self._saved_at)
        if iteration == 1 or waited >= 60 * self._config.checkpoint_minutes:
            self.checkpoint(iteration, state, game)

    def snapshot(self, iteration: int, weights: Any, game: str) -> None:
        self._on_leader(lambda: write_snapshot(self._directory.snapshots, iteration, weights, game))
        self.snapshots.append(iteration)

    def checkpoint(self, iteration: int, state: TrainState, game: str) -> None:
        """It ends in the background."""
        if iteration > self._saving:
            self.settle(wait=True)
            with self._writing():
                self._checkpointer.save(iteration, state, game)
            self._saving, self._saved_at = iteration, time.monotonic()

    def settle(self, wait: bool) -> None:
        """Moves `saved` on if the checkpoint that was begun has ended, or once it has."""
        directory = self._directory
        with self._writing():
            if wait or not self.saved or not self._config.checkpoint_minutes:
                self._checkpointer.wait()
            done = self._checkpointer.is_done()
        self._on_leader(lambda: ownership.check_still_ours(directory.path, self._token))
        if done and self._saving > self.saved:
            self._on_leader(self._read_back)
            self.saved, self._checkpoints = self._saving, [*self._checkpoints[-1:], self._saving]
            self._on_leader(lambda: prune(directory.checkpoints, self._checkpoints.__contains__))

    def drop_after(self, last: int) -> None:
        """A run that was killed, and then made shorter, has files from beyond its end."""

        def work() -> None:
            self._log.drop_after(last)
            prune(self._directory.snapshots, keep=lambda iteration: iteration <= last)
            for iteration in (x for x in stored_buffers(self._directory.buffers) if x > last):
                (self._directory.buffers / f"{iteration}.json").unlink()

        self._on_leader(work)

    def _read_back(self) -> None:
        """No checkpoint is deleted until the weights of the next have been read."""
        try:
            weights_in_checkpoint(self._directory, self._config, self._saving)
        except Damaged as damage:
            raise OSError(f"what was saved does not read back: {damage}") from damage

    def _on_leader(self, work: Callable[[], Any]) -> Any:
        with self._writing():
            return processes.on_leader(work)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, MemoryError) as error:
            raise RunError(
                f"cannot save to {self._directory.path}: {describe(error)}. The run is whole up "
                f"to iteration {self.saved}. Mend that, and the same command resumes."
            ) from error


def write_games(directory: Path, iteration: int, game: Game, kept: Kept, count: int) -> None:
    """Of [M, n] games, up to `count`, from each worker in turn."""
    (moves, lengths), first_plies = jax.tree.map(lambda x: np.concatenate(x.swapaxes(0, 1)), kept)
    chosen = np.flatnonzero(first_plies >= 0)[:count]
    lines = [moves[index, : lengths[index]].tolist() for index in chosen]
    referee = Referee.after(game, (lines + [[]] * count)[:count])  # always one size, one program
    make_directory(directory, "--out")
    for index, first_ply in enumerate(first_plies[chosen].tolist()):
        text = _to_record(referee, index, first_ply, iteration)
        write_atomically(directory / f"{iteration:04}-{index + 1:03}.{game.notation.records}", text)
    for path in directory.glob(f"{iteration:04}-*.{game.notation.records}"):  # from before a kill
        if (number := path.stem.partition("-")[2]).isdecimal() and int(number) > len(chosen):
            path.unlink()


def _to_record(referee: Referee, index: int, first_ply: int, iteration: int) -> str:
    game, moves, reward = referee.game, Moves.of(referee, index), referee.black_rewards[index]
    result = result_text(game, referee.stones[index], reward)
    if referee.broke_superko[index]:  # which no reader would take
        moves, result = Moves(moves.line[:-1], moves.movers[:-1]), "B+F" if reward > 0 else "W+F"
    start = f"a restart at ply {first_ply}" if first_ply else "no restart"
    comments = {first_ply: "The restart began here."} if first_ply else {}
    about = f"{game.name}; self-play in iteration {iteration}; {start}"
    properties = {"RE": result if referee.ended[index] else "Void", "GC": about}
    return write_record(game, moves, properties, comments)
