"""What comes before the first iteration: learning from `--records`, the positions of `--starts`,
and the warm-up of fine-tuning.
"""

import dataclasses
import hashlib
import itertools
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rgsc_jax.base import UsageError, as_path, make_directory, processes, write_atomically
from rgsc_jax.base.errors import Damaged
from rgsc_jax.base.mesh import SHARDED
from rgsc_jax.base.pytrees import by_name, take
from rgsc_jax.core import prb
from rgsc_jax.games.records import reach
from rgsc_jax.games.records.collection import describe_skipped, read_collection
from rgsc_jax.methods.rgsc import Item, is_prb
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.examiner import Examiner
from rgsc_jax.run.failures import check_finite
from rgsc_jax.run.watcher import Watcher
from rgsc_jax.store import RunDirectory
from rgsc_jax.store.checkpoints import Checkpointer, read_checkpoint, read_together
from rgsc_jax.store.position_set import is_set, read_set
from rgsc_jax.store.restore import as_tree
from rgsc_jax.store.saves import numbered, prune
from rgsc_jax.store.upgrade.arrays import upgraded_arrays
from rgsc_jax.training.build import has_prb
from rgsc_jax.training.learner import LearnerState
from rgsc_jax.training.log import Metrics
from rgsc_jax.training.selfplay import Workers
from rgsc_jax.training.supervised import SupervisedTrainer
from rgsc_jax.training.trainer import Trainer, TrainState

Line = tuple[tuple[int, ...], tuple[int, ...]]  # the moves, and the key of their chance
GIVEN_PRIORITY = 0.5
"""Above most regrets, so that each position is soon tried. From then on its own regret decides."""
_LAST_PLIES = 8  # a recorded game's earlier positions enter at a fifth of that priority
_STEPS = 4  # plies between two looks at the number of games
_TELL_EVERY = 5_000


class Starts:
    """It reads and checks all before the run writes anything."""

    def __init__(self, trainer: Trainer) -> None:
        config, self._trainer, self._game = trainer.config, trainer, trainer.selfplay.game
        if not has_prb(config):
            raise UsageError("--starts fills a regret buffer, so the method must subclass Rgsc.")
        self._path, self._skipped = as_path(config.starts), dict[str, int]()
        room = config.workers * config.control.capacity
        offered = self._of_a_set() if is_set(self._path) else self._of_records()
        lines: dict[Line, float] = {}
        for line, priority in itertools.takewhile(lambda _: len(lines) < 2 * room, offered):
            lines.setdefault(line, priority)
        reached = reach(self._game, *zip(*lines, strict=True)) if lines else None
        if reached is None or not reached.sound.any():
            raise UsageError(f"{self._path} has no position from which a game can go on.")
        sound = np.flatnonzero(reached.sound)
        distinct = np.sort(np.unique(reached.position_keys[sound], axis=0, return_index=True)[1])
        priorities = np.array(list(lines.values()), np.float32)
        chosen, self._fit = sound[distinct][:room], len(distinct) <= room
        self._entries = take((reached.starts, priorities, reached.position_keys), chosen)
        self.count = len(chosen)

    def describe(self) -> str:
        text = f"{self.count:,} positions of {self._path} enter the regret buffers"
        text += "" if self._fit else ". More would with a larger --control.capacity"
        return text + f". Games skipped: {describe_skipped(self._skipped)}" * bool(self._skipped)

    def added_to(self, state: TrainState) -> TrainState:
        """They are dealt to the workers in turn."""
        workers = self._trainer.config.workers
        places = np.arange(-(-self.count // workers) * workers).reshape(-1, workers).T
        starts, priorities, keys = take(self._entries, places % self.count)
        # With fewer positions than workers, each worker still gets one.
        offered = (places < self.count) | (self.count < workers)
        items = Item(starts, jnp.ones(places.shape, bool))

        def add(control: Any, *entries: Any) -> Any:
            def to_part(part: Any) -> Any:
                return jax.vmap(prb.add)(part, *entries) if is_prb(part) else part

            return jax.tree.map(to_part, control, is_leaf=is_prb)

        sharding = jax.NamedSharding(self._trainer.mesh, SHARDED)
        compiled = jax.jit(add, out_shardings=sharding)
        control = compiled(state.workers.control, items, priorities, keys, offered)
        return state._replace(workers=state.workers._replace(control=control))

    def _of_a_set(self) -> Iterator[tuple[Line, float]]:
        """Each position, and then those that followed it, in which its fault is punished."""
        found = read_set(self._path, self._trainer.config.game_name).positions
        Examiner(self._game, found, self._path)  # which refuses an illegal position
        held_out = {(x.moves, x.key) for x in found if x.held_out}
        for ahead in range(1 + max((len(x.then) for x in found), default=0)):
            for x in found:
                line = x.moves + x.then[:ahead], x.key
                if not x.held_out and line not in held_out:
                    yield line, GIVEN_PRIORITY

    def _of_records(self) -> Iterator[tuple[Line, float]]:
        """Every position, from the ends of the games backwards."""
        read = read_collection(self._path, self._game, lambda games: None, needs_results=False)
        (moves, lengths), _, self._skipped = read
        for back in range(lengths.max()):
            priority = GIVEN_PRIORITY if back < _LAST_PLIES else GIVEN_PRIORITY / 5
            for line, length in zip(moves, lengths - back, strict=True):
                if length > 0:
                    yield (tuple(line[:length].tolist()), (0, 0)), priority


def warm_up(trainer: Trainer, source: Network, trained: Weights) -> tuple[TrainState, Metrics]:
    """Trains the method's heads alone, and fills the buffer. Replay and the optimizer stay new."""
    config, plan, method = trainer.config, trainer.config.finetune, trainer.selfplay.method
    learner = trainer.init_learner()
    network, fresh = trainer.selfplay.agent.network, jax.device_get(learner.weights)
    weights = trainer.programs.replicate(network.graft(fresh, source, trained))
    devices = list(trainer.mesh.devices.flat)
    never = dataclasses.replace(config.control, restart_probability=0.0)
    warm = Trainer(dataclasses.replace(trainer.run, control=never), devices, iteration=1)
    fill = trainer if plan.restarts else warm
    trains_heads = method.heads and plan.head_updates
    # An archive that grows has room for the run's own states alone.
    has_buffer = jax.tree.leaves(jax.eval_shape(method.init)) and not config.archive_grows
    fills_buffer = has_buffer and plan.buffer_games
    # Compiled first, so that the time reported is the work's.
    if trains_heads:
        like = warm.abstract_state()
        next(warm.lower())[1].compile()
        inputs = like.learner, like.workers.replay, warm.abstract_scalar()
        warm.programs.update_heads.lower(*inputs).compile()
    if fills_buffer:
        next(fill.lower())[1].compile()

    started, states, control = time.perf_counter(), 0, None
    if trains_heads:
        workers, states = _play(warm, weights, plan.head_games, stream=1)
        heads = trainer.init_learner()._replace(weights=weights)
        weights = warm.learn(heads, workers.replay, plan.head_updates, heads_only=True)[0].weights
        del workers
    if fills_buffer:
        workers, more = _play(fill, weights, plan.buffer_games, stream=2)
        states, control = states + more, workers.control
        del workers
    metrics = {"warmup_states": states, "warmup_seconds": time.perf_counter() - started}

    workers = trainer.init_workers()
    workers = workers if control is None else workers._replace(control=control)
    return trainer.state_of(learner._replace(weights=weights), workers), metrics


def _play(trainer: Trainer, weights: Weights, games: int, stream: int) -> tuple[Workers, int]:
    """New workers once they have finished that many games, and the states that this took."""
    workers, states = trainer.init_workers(stream), 0
    live = trainer.live(workers)
    done, steps = np.zeros(1), min(_STEPS, trainer.config.steps_per_iteration)
    while done.sum() < games or not done.all():
        workers, live, log = trainer.play(weights, workers, live, steps)
        done = np.asarray(log.games)
        states += steps * trainer.config.total_lanes
    return workers, states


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
        games, skipped = len(self._collection.black_rewards), self._collection.skipped
        report: dict[str, Any] = {"games": games, "skipped": skipped, "held_out": held_out}
        report |= {"updates": lessons.updates, "accuracy": accuracy, "seconds": seconds}
        text = json.dumps(report, indent=2) + "\n"
        processes.on_leader(lambda: write_atomically(self._folder / "report.json", text))
        return learner, report

    def _reading(self, games: int) -> None:
        if games >= self._told + _TELL_EVERY:
            self._told = games
            self._tell(f"  {games:,} games")
