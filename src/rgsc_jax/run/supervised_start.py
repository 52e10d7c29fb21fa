"""Learning from `--records` before the first iteration, saved round by round."""

import hashlib
import json
import time
from collections.abc import Callable
from typing import Any

import jax

from rgsc_jax.base import processes
from rgsc_jax.base.errors import Damaged
from rgsc_jax.base.files import as_path, make_directory, write_atomically
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.games.records.collection import describe_skipped, read_collection
from rgsc_jax.run.failures import check_finite
from rgsc_jax.run.watcher import Watcher
from rgsc_jax.store.checkpoints import Checkpointer, read_checkpoint, read_together
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.restore import as_tree
from rgsc_jax.store.saves import numbered, prune
from rgsc_jax.store.upgrade.arrays import upgraded_arrays
from rgsc_jax.training.learner import LearnerState
from rgsc_jax.training.log import Metrics
from rgsc_jax.training.supervised import SupervisedTrainer
from rgsc_jax.training.trainer import Trainer, TrainState

_TELL_EVERY = 5_000


class SupervisedStart:
    def __init__(self, trainer: Trainer, directory: RunDirectory, watcher: Watcher) -> None:
        """Reads the records. It writes nothing."""
        self._trainer, self._folder, self._told = trainer, directory.supervised, 0
        self._tell, self._warn = watcher.told, watcher.warned
        path, game = as_path(trainer.config.records), trainer.selfplay.game
        self._tell(f"Reading the games in {path}")
        self._collection = processes.together(lambda: read_collection(path, game, self._reading))
        skipped = describe_skipped(self._collection.skipped) or "none"
        self._tell(f"Read {len(self._collection.black_rewards):,} games. Skipped: {skipped}")
        arrays = jax.tree.leaves(self._collection[:2])
        self._digest = hashlib.sha256(b"".join(x.tobytes() for x in arrays)).hexdigest()

    def run(self, stop_if_asked: Callable[[], None]) -> tuple[TrainState, Metrics]:
        """The state before the first iteration, whose optimizer and method's heads are new."""
        trainer, done = self._trainer, processes.on_leader(self._rounds_done)
        learner, path = trainer.init_learner(), self._folder / str(done)
        if done:
            like, save = trainer.abstract_state().learner, read_together(path, trainer.mesh)
            upgraded = upgraded_arrays(save, trainer.config, by_name(like), dict)
            learner = as_tree(path, upgraded, like)
        learner, report = self._learn(learner, done, stop_if_asked)
        fresh = trainer.init_learner()
        methods_own = trainer.selfplay.method.weights
        heads = {k: x for k, x in fresh.weights.params.items() if k in methods_own}
        weights = learner.weights._replace(params=learner.weights.params | heads)
        report["skipped"] = sum(report["skipped"].values())
        metrics = {f"records_{name}": x for name, x in report.items()}
        return trainer.state_of(fresh._replace(weights=weights), trainer.init_workers()), metrics

    def _rounds_done(self) -> int:
        """Of those that are saved, if they are whole and were learnt from these very games."""
        done, stamp = max(numbered(self._folder), default=0), self._folder / "records.sha256"
        try:
            if done:
                read_checkpoint(self._folder / str(done))
        except Damaged as damage:
            self._warn(f"{damage}, so learning from the records starts again.")
            done = 0
        if done and not (stamp.exists() and stamp.read_bytes() == self._digest.encode()):
            self._warn(f"the records have changed, by {stamp}, so learning from them starts again.")
            done = 0
        prune(self._folder, keep=done.__eq__)
        make_directory(self._folder, "--out")
        write_atomically(stamp, self._digest)
        return done

    def _learn(
        self, learner: LearnerState, done: int, stop_if_asked: Callable[[], None]
    ) -> tuple[LearnerState, dict[str, Any]]:
        lessons, started = SupervisedTrainer(self._trainer, self._collection), time.perf_counter()
        verb = "Resuming" if done else "Starting"
        self._tell(f"{verb} {lessons.updates:,} updates on the records")
        with Checkpointer(self._folder) as saver:
            for number in range(done + 1, lessons.rounds + 1):
                stop_if_asked()
                learner, losses = lessons.teach(learner, number)
                kept = f"Its {number - 1} rounds before are kept."
                check_finite(losses, learner, "on the records", kept)
                saver.save(number, learner, self._trainer.config.game_name)
                saver.wait()
                processes.on_leader(lambda: prune(self._folder, number.__eq__))  # noqa: B023
                shown = "policy {loss_policy:.3f}  value {loss_value:.3f}".format_map(losses)
                self._tell(f"records {number}/{lessons.rounds}  {shown}")
        seconds, held_out = time.perf_counter() - started, len(lessons.held_out.black_rewards)
        accuracy = lessons.accuracy(jax.device_get(learner.weights))
        if accuracy is None:
            self._tell("There are too few games to hold one out, so the accuracy is not known")
        else:
            of_what = f"the moves of {held_out:,} held-out games"
            self._tell(f"Accuracy: it predicts {accuracy:.1%} of {of_what}")
        report: dict[str, Any] = {
            "games": len(self._collection.black_rewards),
            "skipped": self._collection.skipped,
            "held_out": held_out,
            "updates": lessons.updates,
            "accuracy": accuracy,
            "seconds": seconds,
        }
        text = json.dumps(report, indent=2) + "\n"
        processes.on_leader(lambda: write_atomically(self._folder / "report.json", text))
        return learner, report

    def _reading(self, games: int) -> None:
        if games >= self._told + _TELL_EVERY:
            self._told = games
            self._tell(f"  {games:,} games")
