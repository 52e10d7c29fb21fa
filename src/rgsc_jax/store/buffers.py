"""The regret buffer after each iteration, as plain JSON for people. No resume reads it."""

import json
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.base.files import make_directory, read_text, write_atomically
from rgsc_jax.core import prb

_log_weights = jax.jit(jax.vmap(prb.log_weights, (0, None)))


class StoredEntry(NamedTuple):
    worker: int
    serial: int  # with the worker, it names one entry in all iterations
    moves: list[int]
    played: bool  # false for a state that was only searched
    priority: float
    chance: float  # that one of its worker's restarts draws it
    replays: int
    trail: list[float]  # its priority before each of its first replays
    board_size: int | None = None  # in a run that grows


def entries_of(buffers: prb.Buffer, temperature: float) -> list[StoredEntry]:
    """The entries of [M] buffers on the host."""
    weights, found = np.asarray(_log_weights(buffers, temperature)), []
    ((moves, lengths), played), priorities = buffers.items, buffers.priorities
    for worker in np.flatnonzero(buffers.filled.any(axis=1)).tolist():
        chances = softmax(weights[worker].astype(float))
        for slot in np.flatnonzero(buffers.filled[worker]):
            at = worker, slot
            entry = StoredEntry(
                worker=worker,
                serial=int(buffers.serials[at]),
                moves=moves[at][: lengths[at]].tolist(),
                played=bool(played[at]),
                priority=round(float(priorities[at]), 4),
                chance=float(f"{chances[slot]:.4g}"),
                replays=int(buffers.replays[at]),
                trail=buffers.trail[at][: buffers.replays[at]].astype(float).round(4).tolist(),
            )
            found.append(entry)
    return found


def write_buffer(directory: Path, iteration: int, entries: list[StoredEntry]) -> None:
    make_directory(directory, "--out")
    lines = ",\n".join(json.dumps(entry._asdict()) for entry in entries)
    write_atomically(directory / f"{iteration}.json", f"[\n{lines}\n]\n")


def read_buffer(directory: Path, iteration: int) -> list[StoredEntry]:
    path = directory / f"{iteration}.json"
    try:
        return [StoredEntry(**entry) for entry in json.loads(read_text(path, max_megabytes=256))]
    except (TypeError, ValueError, UsageError):
        raise RunError(f"{path} is damaged. Remove it; training does not need it.") from None


def stored_buffers(directory: Path) -> list[int]:
    """The iterations, in order."""
    return sorted(int(path.stem) for path in directory.glob("*.json") if path.stem.isdecimal())
