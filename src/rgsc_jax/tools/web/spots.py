"""A set of blind spots, a page of boards at a time, with two snapshots' answers."""

import functools
import math
from pathlib import Path

import numpy as np

from rgsc_jax.games import make_game
from rgsc_jax.play.blind_spots.probe import BAD_MOVE
from rgsc_jax.play.blind_spots.scoring import Answers, Examiner
from rgsc_jax.play.blind_spots.showing import referee_at
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.store.position_set import read_set
from rgsc_jax.store.run import Snapshot
from rgsc_jax.tools.web.boards import Json, describe_board, describe_stones
from rgsc_jax.tools.web.gallery import PAGE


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
    entries = []
    for index, stones, colour in zip(shown, referee.stones, referee.colours, strict=False):
        x = examiner.positions[index]
        moves = [x.better, *(int(own.moves[index]) for own in answers)]
        better, *chosen = (
            {"action": move, "cell": game.cell_of(x.moves, move), "cost": x.cost_of(move)}
            for move in moves
        )
        facts = {"number": index + 1, "source": x.source, "value": x.best_value}
        facts["values"] = [float(own.values[index]) for own in answers]  # type: ignore[index]
        drawing = describe_stones(game, list(x.moves), stones, colour)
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
