"""Learning from `--records` before the first iteration, saved round by round."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any

import jax

from rgsc_jax.base import processes
from rgsc_jax.base.files import as_path, write_atomically
from rgsc_jax.games.records.collection import describe_skipped, read_collection
from rgsc_jax.learn.learner import LearnerState
from rgsc_jax.learn.supervised import SupervisedTrainer
from rgsc_jax.learn.trainer import Metrics, Trainer, TrainState
from rgsc_jax.store import checkpoints
from rgsc_jax.store.directory import RunDirectory, numbered

_TELL_EVERY = 5_000


class SupervisedStart:
    def __init__(
        self, trainer: Trainer, directory: RunDirectory, tell: Callable[[str], None]
    ) -> None:
        """Reads the records if they are still needed. It writes nothing."""
        self._trainer, self._folder, self._tell = trainer, directory.supervised, tell
        self._report, self._told = self._folder / "report.json", 0
        self._collection = None
        if not processes.on_leader(self._report.exists):
            path, game = as_path(trainer.config.records), trainer.selfplay.game
            tell(f"Reading the games in {path}")
            self._collection = processes.together(
                lambda: read_collection(path, game, self._reading)
            )
            skipped = describe_skipped(self._collection.skipped) or "none"
            tell(f"Read {len(self._collection.black_rewards):,} games. Skipped: {skipped}")

    def run(self, stop_if_asked: Callable[[], None]) -> tuple[TrainState, Metrics]:
        """The state before the first iteration, whose optimizer and method's heads are new."""
        trainer, saved = self._trainer, processes.on_leader(lambda: numbered(self._folder))
        learner, done = trainer.init_learner(), max(saved, default=0)
        if done:
            learner = checkpoints.restore(self._folder, done, trainer.abstract_state().learner)
        if self._collection:
            learner = self._learn(learner, done, stop_if_asked)
        report = processes.on_leader(lambda: json.loads(self._report.read_bytes()))
        fresh = trainer.init_learner()
        heads = {
            k: x for k, x in fresh.weights.params.items() if k in trainer.selfplay.method.weights
        }
        weights = learner.weights._replace(params=learner.weights.params | heads)
        report["skipped"] = sum(report["skipped"].values())
        metrics = {f"records_{name}": x for name, x in report.items()}
        return trainer.state_of(fresh._replace(weights=weights), trainer.init_workers()), metrics

    def _learn(
        self, learner: LearnerState, done: int, stop_if_asked: Callable[[], None]
    ) -> LearnerState:
        assert self._collection
        lessons, started = SupervisedTrainer(self._trainer, self._collection), time.perf_counter()
        processes.on_leader(lambda: checkpoints.prune(self._folder, keep=lambda x: x == done))
        self._tell(
            f"{'Resuming' if done else 'Starting'} {lessons.updates:,} updates on the records"
        )
        with contextlib.closing(checkpoints.Saver()) as saver:
            for number in range(done + 1, lessons.rounds + 1):
                stop_if_asked()
                learner, losses = lessons.teach(learner, number)
                saver.save(self._folder, number, learner)
                saver.wait()
                processes.on_leader(lambda: checkpoints.prune(self._folder, number.__eq__))  # noqa: B023
                self._tell(
                    f"records {number}/{lessons.rounds}  policy {losses['loss_policy']:.3f}  "
                    f"value {losses['loss_value']:.3f}"
                )
        seconds, held_out = time.perf_counter() - started, len(lessons.held_out.black_rewards)
        accuracy = lessons.accuracy(jax.device_get(learner.weights))
        if accuracy is None:
            self._tell("There are too few games to hold one out, so the accuracy is not known")
        else:
            self._tell(
                f"Accuracy: it predicts {accuracy:.1%} of the moves of {held_out:,} held-out games"
            )
        report: dict[str, Any] = {
            "games": len(self._collection.black_rewards),
            "skipped": self._collection.skipped,
            "held_out": held_out,
            "updates": lessons.updates,
            "accuracy": accuracy,
            "seconds": seconds,
        }
        processes.on_leader(
            lambda: write_atomically(self._report, json.dumps(report, indent=2) + "\n")
        )
        return learner

    def _reading(self, games: int) -> None:
        if games >= self._told + _TELL_EVERY:
            self._told = games
            self._tell(f"  {games:,} games")
