"""What a run is, and how far it has come. The page asks again every few seconds."""

import itertools
import math
import re
from pathlib import Path

from rgsc_jax.base import plugins
from rgsc_jax.base.files import digest, is_remote
from rgsc_jax.games import make_game
from rgsc_jax.games.records.sgf_reader import MAX_MEGABYTES
from rgsc_jax.games.registry import parse_game
from rgsc_jax.run.strength import describe_sparring
from rgsc_jax.settings.snapshot_names import REFERENCE, SHIPPED
from rgsc_jax.store.metrics import progress_steps
from rgsc_jax.store.ownership import is_locked
from rgsc_jax.store.run import Run, Snapshot
from rgsc_jax.tools.curves import (
    BUFFER_PANELS,
    PROGRESS,
    RESULT_PANELS,
    RETURN,
    STRENGTH,
    curves_of,
    panels_of,
    progress_band,
)
from rgsc_jax.tools.web.analysis import STRENGTHS
from rgsc_jax.tools.web.boards import Json, describe_board
from rgsc_jax.tools.web.gallery import iterations_with_buffer
from rgsc_jax.training.build import has_prb

_MOST_POINTS = 500


def overview(run: Run, game_name: str | None = None, positions: Path | None = None) -> Json:
    game_name = game_name or run.config.game_name
    config, rows, game = run.config, run.metrics, make_game(game_name)
    iteration = rows[-1]["iteration"] if rows else 0
    states = {True: "training", False: "stopped", None: None}
    finished = iteration >= config.iterations
    return {
        "id": digest(f"{run.path.absolute()} {game_name} {config.seed}".encode(errors="replace")),
        "name": _name(run),
        "game": plugins.short_name(config.game if game_name == config.game_name else game_name),
        "trained_on": plugins.short_name(Snapshot(run, iteration).game),
        "method": plugins.short_name(config.method),
        "seed": config.seed,
        "iteration": iteration,
        "iterations": config.iterations,
        "state": "finished" if finished else states[is_locked(run.path)],
        "shipped": run.path.parent == SHIPPED,
        "snapshots": run.snapshots,
        "has_buffer": has_prb(config),
        "buffers": iterations_with_buffer(run),
        "positions": positions and positions.name,
        "starts": config.starts,
        "states_per_iteration": config.states_per_iteration,
        "cured": bool(config.starts and config.init_from),
        "board": describe_board(game) if game.moves_are_points else None,
        "sizes": parse_game(game_name).sizes if config.network.any_size else [],
        "strengths": STRENGTHS,
        "max_megabytes": MAX_MEGABYTES,
    } | _curves(run, rows)


def _curves(run: Run, rows: list[Json]) -> Json:
    step = math.ceil(len(rows) / _MOST_POINTS) or 1
    # What is measured only at snapshots must outlast the thinning.
    measured = {i for i, x in enumerate(rows) if "progress" in x or "strength" in x}
    thinned = [x for i, x in enumerate(rows) if (len(rows) - 1 - i) % step == 0 or i in measured]
    learning = {title: x for title, x in panels_of(run).items() if title != PROGRESS}
    sections = {"Learning": learning | RESULT_PANELS, "The buffer's health": BUFFER_PANELS}
    curves = {title: curves_of(thinned, panels, gaps=True) for title, panels in sections.items()}
    captions = {STRENGTH: f"Its score {describe_sparring(run.config)}, with a 95% interval."}
    for x in progress_steps(rows):
        gain = f"{x['gain']:+z.0f} ± {x['margin']:.0f} Elo"
        captions[PROGRESS] = f"Since iteration {x['since']} it has gained {gain}."
    if {x.get("cut_short") for x in rows} - {None} == {1}:
        captions[RETURN] = "Every episode was cut short by a time limit, which caps this return."
    bounded = (x for x in rows if "strength_low" in x)
    band = [(x["states"], x["strength_low"], x["strength_high"]) for x in bounded]
    return {
        "curves": {title: panels for title, panels in curves.items() if panels},
        "captions": captions,
        "bands": {STRENGTH: band},
        "progress": progress_band(rows),
        "growth": [
            (old["states"], new["board_size"])
            for old, new in itertools.pairwise(rows)
            if old.get("board_size") != new.get("board_size")
        ],
    }


def _name(run: Run) -> str:
    """A run of a sweep is told from the others by the directory above it."""
    if run.path.parent == SHIPPED:
        return REFERENCE
    path = run.path if is_remote(run.path) else run.path.resolve()
    return f"{path.parent.name}/{path.name}" if re.fullmatch(r"seed\d+", path.name) else path.name
