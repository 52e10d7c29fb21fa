"""Positions, a page of boards at a time: a run's PRB, or a set of blind spots."""

import functools
import math
from pathlib import Path

import jax
import numpy as np

from rgsc_jax.base import unknown
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.records import looks_of
from rgsc_jax.play.examiner import BAD_MOVE, Answers, Examiner, referee_at
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.run.starts import GIVEN_PRIORITY
from rgsc_jax.store import Run, RunDirectory, Snapshot
from rgsc_jax.store.buffers import StoredEntry, buffer_of, looks_at, stored_buffers
from rgsc_jax.store.position_set import read_set
from rgsc_jax.tools.web.boards import Json, describe_board, describe_looks, describe_move
from rgsc_jax.training.build import has_prb

PAGE = 24
_GIVEN = GIVEN_PRIORITY, GIVEN_PRIORITY / 5
_buffer_of = functools.lru_cache(maxsize=1)(buffer_of)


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
    (entries, starts), copies = _buffer_of(run, iteration), dict[object, list[StoredEntry]]()
    game = make_game(Snapshot(run, iteration).game)
    places = {x[:2]: index for index, x in enumerate(entries)}

    def position(x: StoredEntry) -> object:
        return x[:2] if game.keeps_states else tuple(x.moves)

    for entry in entries:
        copies.setdefault(position(entry), []).append(entry)
    orders = {
        "priority": lambda x: -x.priority,
        "replays": lambda x: -x.replays,
        "length": lambda x: starts.length[places[x[:2]]],
    }
    if order not in orders:
        raise unknown("order", order, orders)
    best_known = (max(same, key=lambda x: (x.replays, x.priority)) for same in copies.values())
    listed = sorted(best_known if distinct else entries, key=orders[order])
    pages = max(1, math.ceil(len(listed) / PAGE))
    page, cards = min(page, pages - 1), []
    if shown := listed[page * PAGE :][:PAGE]:
        starts = take(starts, np.resize([places[x[:2]] for x in shown], PAGE))
        looks = jax.device_get(looks_at(game, starts))
    for index, x in enumerate(shown):
        same, given = copies[position(x)], (*x.trail, x.priority)[0] in _GIVEN
        card = x._asdict() | describe_looks(game, x.moves, take(looks, index))
        card |= {"given": bool(run.config.starts) and given, "plies": int(starts.length[index])}
        share = sum(y.chance for y in same) / run.config.workers  # of all restarts
        cards.append(card | {"copies": len(same), "share": share})
    counts = {"total": len(entries), "distinct": len(copies), "page": page, "pages": pages}
    has_replays = game.keeps_states or iteration in stored_buffers(RunDirectory(run.path).buffers)
    return counts | {"board": describe_board(game), "has_replays": has_replays, "entries": cards}


def spots_page(path: Path, name: str, snapshots: list[Snapshot], held_out: bool, page: int) -> Json:
    """Of one part of the set, with the costliest first."""
    game, examiner = make_game(name), _examiner(path, name)
    part = [i for i, x in enumerate(examiner.positions) if x.held_out == held_out]
    answers = [_answers(path, name, snapshot) for snapshot in snapshots]
    costs = [examiner.errors(x)["cost"] for x in answers]
    pages = max(1, math.ceil(len(part) / PAGE))
    page = min(page, pages - 1)
    shown = part[page * PAGE :][:PAGE]
    referee = referee_at(game, [examiner.positions[i] for i in (shown + [0] * PAGE)[:PAGE]])
    entries, looks = [], jax.device_get(looks_of(game, referee.states))
    for place, index in enumerate(shown):
        x = examiner.positions[index]
        moves = [x.better, *(int(own.moves[index]) for own in answers)]
        better, *chosen = (describe_move(referee, y, place) | {"cost": x.cost_of(y)} for y in moves)
        facts = {"number": index + 1, "source": x.source, "value": x.best_value}
        facts["values"] = [float(own.values[index]) for own in answers]  # type: ignore[index]
        drawing = describe_looks(game, list(x.moves), take(looks, place))
        entries.append(drawing | facts | {"better": better, "chosen": chosen})
    means = [
        {"cost": float(x[part].mean()), "blunders": float(np.mean(x[part] >= BAD_MOVE))}
        for x in (costs if part else [])
    ]
    paging = {"total": len(part), "page": page, "pages": pages, "blunder": BAD_MOVE}
    return paging | {"board": describe_board(game), "means": means, "entries": entries}


@functools.lru_cache(maxsize=1)
def _examiner(path: Path, name: str) -> Examiner:
    return Examiner(make_game(name), read_set(path, name).positions, path)


@functools.lru_cache(maxsize=16)
def _answers(path: Path, name: str, snapshot: Snapshot) -> Answers:
    return _examiner(path, name).ask(NetworkPlayer(make_game(name), snapshot, simulations=0))
