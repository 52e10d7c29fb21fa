"""What a player is, and those that need no search of ours: any policy on the device, a solver."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.base.mesh import REPLICATED, SHARDED, jit, make_mesh, per_device
from rgsc_jax.base.pytrees import take
from rgsc_jax.base.runtime import devices_dividing
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.records import Referee
from rgsc_jax.search.playouts import pick_action

RESIGN, BATCH = -1, 256
_BATCH_BYTES = 2**30

Policy = Callable[[Any, Array, State], Array]
"""From parameters, [B] keys and [B] states to [B] actions. Equal policies share a program."""


class Player(abc.ABC):
    batch_limit = 512  # the most games that it plays at once

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: list[str] = []  # what the user should hear of after a match

    @abc.abstractmethod
    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[B] a move under `allowed` [B, A], or RESIGN, for each unfinished game."""

    def own_count(self, referee: Referee) -> str | None:
        """The result of the one game that has just ended, if it counts for itself."""
        return None

    def begin_cleanup(self) -> bool:
        """Whether it can play this game on, and capture all dead stones before it passes."""
        return False

    def game_ended(self) -> None:  # noqa: B027 - optional
        """Is told that the games at its referee are over."""

    def close(self) -> None:  # noqa: B027 - optional
        """Frees whatever the player holds."""

    def move(self, referee: Referee, rng: np.random.Generator) -> np.ndarray:
        """`choose`, among the moves that superko allows."""
        allowed = np.asarray(referee.states.legal_action_mask) & ~referee.forbidden
        return self.choose(referee, allowed, rng)


class DevicePlayer(Player):
    def __init__(self, name: str, policy: Policy, params: Any = None, game_bytes: int = 1) -> None:
        """`game_bytes` is the memory that choosing one move takes."""
        super().__init__(name)
        self.batch_limit = min(self.batch_limit, batch_limit(game_bytes))
        self.policy = policy
        self.params = params

    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        states = referee.states.replace(legal_action_mask=allowed)
        keys = rng.integers(2**32, size=(len(allowed), 2), dtype=np.uint32)
        return run_batched(self.policy, self.params, keys, states)


def run_batched(function: Callable, params: Any, *batches: Any) -> Any:
    """`function(params, *batches)`, compiled, with the batch spread over the devices."""
    count = len(jax.tree.leaves(batches)[0])
    program, sharding = _program(function, len(devices_dividing(count)))
    return jax.device_get(program(params, jax.device_put(batches, sharding)))


def in_batches(function: Callable, params: Any, jobs: tuple, limit: int = BATCH) -> Any:
    """`run_batched` for any number of jobs, with one program."""
    count, size, parts = len(jobs[0]), min(BATCH, limit), []
    for first in range(0, count, size):
        parts.append(run_batched(function, params, *take(jobs, (first + np.arange(size)) % count)))
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)


@functools.lru_cache(maxsize=64)
def _program(function: Callable, devices: int) -> tuple[Callable, Any]:
    mesh = make_mesh(devices, jax.local_devices()[:devices])
    sharded = per_device(mesh, lambda own, each: function(own, *each), REPLICATED, SHARDED)
    return jit(mesh, sharded), jax.NamedSharding(mesh, SHARDED)


def batch_limit(game_bytes: int) -> int:
    return max(1, _BATCH_BYTES // game_bytes)


def padded_size(count: int) -> int:
    """The next power of two. Batches of few sizes need few compiled programs."""
    return 1 << max(count - 1, 0).bit_length()


def random_action(key: Array, allowed: Array) -> Array:
    return pick_action(jax.random.uniform(key), allowed)


def random_policy(params: None, keys: Array, states: State) -> Array:
    return jax.vmap(random_action)(keys, states.legal_action_mask)


class SolverPlayer(Player):
    def __init__(self, game: Game) -> None:
        super().__init__("solver")
        self._solve = game.solver()

    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if referee.set_up.stones:
            raise UsageError("the solver plays only from the initial position, or moves from it.")
        actions = np.zeros(len(allowed), int)
        for index in np.flatnonzero(~referee.ended):
            scores = self._solve(referee.lines[index])
            best = max(scores.values())
            actions[index] = rng.choice(sorted(a for a, score in scores.items() if score == best))
        return actions
