"""A run's PRB, a page of boards at a time."""

import functools
import math
from collections.abc import Callable

import jax
from jax import Array

from rgsc_jax.base.errors import UsageError, unknown
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.rgsc import buffer_in
from rgsc_jax.run.starts import GIVEN_PRIORITY
from rgsc_jax.store.buffers import StoredEntry, entries_of, read_buffer, stored_buffers
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.run import Run, Snapshot
from rgsc_jax.tools.web.boards import Json, describe_board, describe_stones
from rgsc_jax.training.build import has_prb

PAGE = 24
_GIVEN = GIVEN_PRIORITY, GIVEN_PRIORITY / 5
ORDERS: dict[str, Callable[[StoredEntry], float]] = {
    "priority": lambda entry: -entry.priority,
    "replays": lambda entry: -entry.replays,
    "length": lambda entry: len(entry.moves),
}


def iterations_with_buffer(run: Run) -> list[int]:
    """Without `buffers/`, the latest checkpoint still has one."""
    directory = RunDirectory(run.path)
    if stored := stored_buffers(directory.buffers):
        return stored
    latest = directory.saved_iterations() if has_prb(run.config) else 0
    return [latest] if latest else []


def gallery_page(run: Run, iteration: int, order: str, page: int, distinct: bool = False) -> Json:
    """A page past the last is the last, since the buffer's size changes with the iteration.

    Each worker has a buffer of its own. With `distinct`, a position that several hold is one entry.
    """
    if order not in ORDERS:
        raise unknown("order", order, ORDERS)
    directory = RunDirectory(run.path).buffers
    stored = iteration in stored_buffers(directory)
    entries = read_buffer(directory, iteration) if stored else _from_checkpoint(run, iteration)
    total, copies = len(entries), dict[tuple[int, ...], list[StoredEntry]]()
    for entry in entries:
        copies.setdefault(tuple(entry.moves), []).append(entry)
    entries = sorted(map(_merged, copies.values()) if distinct else entries, key=ORDERS[order])
    pages = max(1, math.ceil(len(entries) / PAGE))
    page = min(page, pages - 1)
    shown, game = entries[page * PAGE :][:PAGE], make_game(Snapshot(run, iteration).game)
    lines = [entry.moves for entry in shown] + [[]] * (PAGE - len(shown))
    boards, colours = jax.device_get(_boards(game, Opening.stack(lines, game.max_plies)))
    return {
        "board": describe_board(game),
        "total": total,
        "distinct": len(copies),
        "has_replays": stored,
        "page": page,
        "pages": pages,
        "entries": [
            entry._replace(board_size=game.board_shape[0])._asdict()
            | describe_stones(game, entry.moves, stones, colour)
            | {"given": bool(run.config.starts) and (*entry.trail, entry.priority)[0] in _GIVEN}
            | _among_workers(copies[tuple(entry.moves)], run.config.workers)
            for entry, stones, colour in zip(shown, boards, colours, strict=False)
        ],
    }


def _merged(copies: list[StoredEntry]) -> StoredEntry:
    """The copy that is best known stands for them all."""
    return max(copies, key=lambda x: (x.replays, x.priority))


def _among_workers(copies: list[StoredEntry], workers: int) -> Json:
    """`share` is that of all the run's restarts."""
    return {"copies": len(copies), "share": sum(x.chance for x in copies) / workers}


@functools.lru_cache(maxsize=1)
def _from_checkpoint(run: Run, iteration: int) -> list[StoredEntry]:
    state = load_checkpoint(run, iteration) if has_prb(run.config) else None
    if state is None:
        raise UsageError(f"the run holds no regret buffer of iteration {iteration}.")
    buffers = jax.device_get(buffer_in(state.workers.control))
    return entries_of(buffers, run.config.control.temperature)


@functools.partial(jax.jit, static_argnums=0)
def _boards(game: Game, openings: Opening) -> tuple[Array, Array]:
    states = game.states_at(openings)
    return jax.vmap(game.stones)(states), jax.vmap(game.colour)(states)
