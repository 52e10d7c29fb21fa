"""`--starts`: a set's positions, or those of SGF games, as the first entries of the buffers."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.base.mesh import SHARDED
from rgsc_jax.base.pytrees import take
from rgsc_jax.core import prb
from rgsc_jax.games.records.collection import describe_skipped, read_collection
from rgsc_jax.games.records.lines import Line, reach
from rgsc_jax.methods.rgsc import Item, is_prb
from rgsc_jax.play.blind_spots.scoring import Examiner
from rgsc_jax.store.position_set import is_set, read_set
from rgsc_jax.training.trainer import Trainer, TrainState

GIVEN_PRIORITY = 0.5
"""Above most regrets, so that each position is soon tried. From then on its own regret decides."""
_LAST_PLIES = 8
"""An SGF game's earlier positions enter at a fifth of that priority."""


class Starts:
    """It reads and checks all before the run writes anything."""

    def __init__(self, trainer: Trainer) -> None:
        config, self._trainer, self._game = trainer.config, trainer, trainer.selfplay.game
        control = trainer.abstract_state().workers.control
        if not any(map(is_prb, jax.tree.leaves(control, is_leaf=is_prb))):
            raise UsageError("--starts fills a regret buffer, so the method must subclass Rgsc.")
        self._path, self._skipped = as_path(config.starts), dict[str, int]()
        room = config.workers * config.control.capacity
        offered = self._of_a_set() if is_set(self._path) else self._of_sgf()
        lines: dict[Line, float] = {}
        for line, priority in itertools.takewhile(lambda _: len(lines) < 2 * room, offered):
            lines.setdefault(line, priority)
        reached = reach(self._game, list(lines)) if lines else None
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
        held_out = {(x.key, x.moves) for x in found if x.held_out}
        for ahead in range(1 + max((len(x.then) for x in found), default=0)):
            for x in found:
                line = x.key, x.moves + x.then[:ahead]
                if not x.held_out and line not in held_out:
                    yield line, GIVEN_PRIORITY

    def _of_sgf(self) -> Iterator[tuple[Line, float]]:
        """Every position, from the ends of the games backwards."""
        read = read_collection(self._path, self._game, lambda games: None, needs_results=False)
        (moves, lengths), _, self._skipped = read
        for back in range(lengths.max()):
            priority = GIVEN_PRIORITY if back < _LAST_PLIES else GIVEN_PRIORITY / 5
            for line, length in zip(moves, lengths - back, strict=True):
                if length > 0:
                    yield ((0, 0), tuple(line[:length].tolist())), priority
