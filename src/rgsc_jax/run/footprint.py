"""What a run will ask of its devices, worked out from shapes before anything compiles."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import psutil

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games.registry import parse_game
from rgsc_jax.search.search import tree_bytes
from rgsc_jax.settings.schema import Config, flag
from rgsc_jax.training.trainer import Trainer

_LEVERS = {
    "weights": ("network.channels", "network.blocks"),
    "optimizer": ("network.channels", "network.blocks"),
    "replay": ("learner.replay_iterations", "selfplay.states"),
    "search_control": ("control.capacity", "control.archive_capacity"),
    "games_in_progress": ("selfplay.lanes",),
    "search": ("selfplay.lanes", "search.simulations"),
    "update": ("learner.batch_size", "network.channels"),
}
_WHOLE_RUN = ("iterations", "selfplay.states")
_SEVERAL = 3


@dataclass(frozen=True)
class Footprint:
    """Bytes on one device, by part. `search` and `update` are estimates, and the rest exact."""

    parts: dict[str, int]
    levers: dict[str, tuple[str, ...]]  # the settings that make each part smaller

    @classmethod
    def of(cls, trainer: Trainer) -> "Footprint":
        config, game, devices = trainer.config, trainer.selfplay.game, trainer.mesh.size
        learner, workers, champion = trainer.abstract_state()
        lanes, samples = config.total_lanes // devices, config.learner.batch_size / devices
        network = config.network
        latent = trainer.selfplay.agent.network.latent_bytes
        layer = latent or game.cells * network.channels * jnp.dtype(network.dtype).itemsize
        layers = (2 * network.blocks + 1) * config.passes_per_sample
        positions = size_in_bytes(trainer.abstract_live()) // devices
        levers = _LEVERS | ({"search_control": _WHOLE_RUN} if config.archive_grows else {})
        return cls({
            "weights": size_in_bytes((learner.weights, learner.average, champion)),
            "optimizer": size_in_bytes(learner.optimizer),
            "replay": size_in_bytes(workers.replay) // devices,
            "search_control": size_in_bytes(workers.control) // devices,
            "games_in_progress": size_in_bytes(workers.lanes) // devices + positions,
            # A residual block holds its input, its middle and its output at once.
            "search": lanes * (tree_bytes(game, config.search.simulations, latent) + 3 * layer),
            # The backward pass needs at least each convolution's output.
            "update": math.ceil(samples) * layer * layers + size_in_bytes(learner.weights),
        }, levers)  # fmt: skip

    @property
    def total(self) -> int:
        """Search and an update never run at the same time."""
        return sum(self.parts.values()) - min(self.parts["search"], self.parts["update"])

    @property
    def advice(self) -> str:
        name = max(self.parts, key=self.parts.__getitem__)
        return (
            f"The largest part is {name.replace('_', ' ')}, at {format_bytes(self.parts[name])}. "
            f"Lower {' or '.join(map(flag, self.levers[name]))}."
        )

    def check(self, capacity: int | None) -> None:
        if capacity is not None and self.total > capacity:
            raise UsageError(
                f"this run needs at least {format_bytes(self.total)} on each device, which has "
                f"{format_bytes(capacity)}. {self.advice}"
            )


def device_capacity(devices: Sequence[Any]) -> int | None:
    """The bytes that each of this process's `devices` can hold, if that is known."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    if local[0].platform != "cpu":
        return (local[0].memory_stats() or {}).get("bytes_limit")
    memory = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):  # a container's limit, where there is one
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory // len(local)


def staleness_warning(config: Config) -> str | None:
    """A game reaches replay only when it ends, so too many lanes train on stale play."""
    game, steps = parse_game(config.game_name), config.steps_per_iteration
    plies = config.targets.window if game.has_chance else game.plies
    if plies <= _SEVERAL * steps:
        return None
    return (
        f"with {config.total_lanes:,} lanes an iteration is {steps} plies, so a game of {plies} "
        f"outlasts {plies // steps} iterations and the network learns from stale play. Lower "
        f"{flag('selfplay.lanes')}, or raise {flag('selfplay.states')}."
    )


def format_bytes(count: float) -> str:
    power = min(max(int(math.log(max(count, 1), 1024)), 1), 5)
    return f"{count / 1024**power:,.1f} {' KMGTP'[power]}iB"
