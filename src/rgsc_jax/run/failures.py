"""What can go wrong in training, with its cause and its cure: memory, divergence, stuck heads."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil

from rgsc_jax.base import RunError, UsageError
from rgsc_jax.base.errors import first_line
from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games import parse_game
from rgsc_jax.search.search import tree_bytes
from rgsc_jax.settings import Config, flag
from rgsc_jax.training.log import Metrics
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
_LOST_PEER = re.compile(
    r"UNAVAILABLE|DEADLINE_EXCEEDED|ABORTED|heartbeat|timed out|timeout|barrier|socket closed"
    r"|connection (closed|reset|refused)|broken pipe|remote process exit",
    re.IGNORECASE,
)
Rows = Sequence[Mapping[str, Any]]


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


def check_finite(metrics: Metrics, learner: Any, when: str, kept: str) -> None:
    """It comes before each save, so that nothing is stored from a network that has diverged."""
    broken = [name for name, x in metrics.items() if x is not None and not math.isfinite(x)]
    # Numbers that large overflow in the next product.
    leaves = [x for x in jax.tree.leaves(jax.device_get(learner)) if x.dtype.kind == "f"]
    if not all((np.abs(x) < 1e18).all() for x in leaves):
        broken.append("the weights")
    if broken:
        raise RunError(
            f"training diverged {when}; not finite: {', '.join(broken)}. {kept} The same command "
            "with a lower --learner.learning-rate goes on from there."
        )


@contextlib.contextmanager
def explaining_failures(path: Path, footprint: Footprint) -> Iterator[None]:
    resume = f"resumes from the last checkpoint in {path}"
    try:
        yield
    except MemoryError as error:
        raise RunError(f"this host ran out of memory. Free some, and the run {resume}.") from error
    # JAX raises a ValueError when a program that it has run before fails.
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = first_line(error)
        if "RESOURCE_EXHAUSTED" in cause:
            raise RunError(f"a device ran out of memory ({cause}). {footprint.advice}") from error
        if jax.process_count() > 1 and _LOST_PEER.search(str(error)):
            raise RunError(
                f"another process has probably died ({cause}). Start all of them again, and the "
                f"run {resume}."
            ) from error
        if isinstance(error, jax.errors.JaxRuntimeError):
            raise RunError(f"XLA failed: {cause}. Mend that, and the run {resume}.") from error
        raise


def stalled_heads(rows: Rows) -> list[str]:
    """Those that were stalled in nearly all the updates of the last two iterations."""
    names = [x for x in rows[-1] if x.startswith("stalled_")] if len(rows) > 1 else []
    return [x.removeprefix("stalled_") for x in names if all(y.get(x, 0) >= 0.9 for y in rows[-2:])]


def stall_warnings(rows: Rows, mending: bool, support: int) -> Iterator[str]:
    """Each is given once, when its fault begins."""
    beyond = [x.get("beyond_support", 0) > 0.01 for x in rows[-2:]]
    if beyond[-1] and not any(beyond[:-1]):
        yield (
            f"{rows[-1]['beyond_support']:.0%} of the returns lie beyond MuZero's support of "
            f"{support}, and are cut to it. Begin a new run with a larger --muzero.support."
        )
    remedy = "Resume with a lower --learner.learning-rate, or try another --seed."
    if mending:
        remedy = "To mend that, the run turns on --network.stable-heads, and goes on."
    for name in () if beyond[-1] else stalled_heads(rows):
        if mending or name not in stalled_heads(rows[:-1]):
            yield (
                f"the {name} head has stopped learning: since iteration {rows[-2]['iteration']} it "
                f"is saturated, or says the same of every position. {remedy}"
            )
