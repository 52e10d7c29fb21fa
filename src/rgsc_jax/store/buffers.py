"""The regret buffer after each iteration, as plain JSON for people. No resume reads it."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from rgsc_jax.base import RunError, UsageError, make_directory, write_atomically
from rgsc_jax.base.files import read_text
from rgsc_jax.base.pytrees import take
from rgsc_jax.core import prb
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.records import looks_of
from rgsc_jax.methods.rgsc import prbs_in
from rgsc_jax.settings import at_iteration
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.restore import load_checkpoint

_log_weights = jax.jit(jax.vmap(prb.log_weights, (0, None)))


class StoredEntry(NamedTuple):
    worker: int
    serial: int  # with the worker, it names one entry in all iterations
    moves: list[int]  # none where a start is a state
    played: bool  # false for a state that was only searched
    priority: float
    chance: float  # that one of its worker's restarts draws it
    replays: int
    trail: list[float]  # its priority before each of its first replays
    board_size: int | None = None  # in a run that grows


def entries_of(buffers: prb.Buffer, temperature: float) -> list[StoredEntry]:
    """The entries of [M] buffers on the host."""
    weights, found = np.asarray(_log_weights(buffers, temperature)), []
    (starts, played), priorities = buffers.items, buffers.priorities
    has_moves = isinstance(starts, Opening)
    for worker in np.flatnonzero(buffers.filled.any(axis=1)).tolist():
        chances = softmax(weights[worker].astype(float))
        for slot in np.flatnonzero(buffers.filled[worker]):
            at = worker, slot
            entry = StoredEntry(
                worker=worker,
                serial=int(buffers.serials[at]),
                moves=starts.moves[at][: starts.length[at]].tolist() if has_moves else [],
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


def buffer_of(run: Any, iteration: int) -> tuple[list[StoredEntry], Any]:
    """A `Run`'s entries, and their [N] starts: from `buffers/`, or else from its checkpoint."""
    folder = RunDirectory(run.path).buffers
    game = make_game(at_iteration(run.config, iteration).game_name)
    if iteration not in stored_buffers(folder):
        return _in_checkpoint(run, iteration)
    entries = read_buffer(folder, iteration)
    return entries, jax.device_get(Opening.stack([x.moves for x in entries], game.max_plies))


def _in_checkpoint(run: Any, iteration: int) -> tuple[list[StoredEntry], Any]:
    state = load_checkpoint(run, iteration)
    for part in prbs_in(state and state.workers.control):
        buffers = jax.device_get(part)
        starts = take(buffers.items.opening, buffers.filled)
        return entries_of(buffers, run.config.control.temperature), starts
    raise UsageError(f"{run.path} holds no regret buffer of iteration {iteration}.")


@functools.partial(jax.jit, static_argnums=0)
def looks_at(game: Any, starts: Any) -> Any:
    """`looks_of` [B] starts."""
    return looks_of(game, game.states_at(starts))


def stored_buffers(directory: Path) -> list[int]:
    """The iterations, in order."""
    return sorted(int(path.stem) for path in directory.glob("*.json") if path.stem.isdecimal())
