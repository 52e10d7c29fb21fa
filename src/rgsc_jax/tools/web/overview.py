"""What a run is, and how far it has come. The page asks again every few seconds."""

import math
import re

from rgsc_jax.base import plugins
from rgsc_jax.base.files import is_remote
from rgsc_jax.games import make_game
from rgsc_jax.games.records.sgf_reader import MAX_MEGABYTES
from rgsc_jax.learn.build import has_prb
from rgsc_jax.settings.snapshot_names import REFERENCE, SHIPPED
from rgsc_jax.store.run import Run
from rgsc_jax.tools.curves import BUFFER_PANELS, PANELS, RESULT_PANELS, curves_of
from rgsc_jax.tools.web.analysis import STRENGTHS
from rgsc_jax.tools.web.boards import Json, describe_board
from rgsc_jax.tools.web.gallery import iterations_with_buffer

_MOST_POINTS = 500
_SECTIONS = {"Learning": PANELS | RESULT_PANELS, "The buffer's health": BUFFER_PANELS}


def overview(run: Run, game_name: str | None = None) -> Json:
    game_name = game_name or run.config.game_name
    config, rows, game = run.config, run.metrics, make_game(game_name)
    thinned = rows[:: -(math.ceil(len(rows) / _MOST_POINTS) or 1)][::-1]
    sections = {title: curves_of(thinned, panels) for title, panels in _SECTIONS.items()}
    buffers = iterations_with_buffer(run)
    return {
        "name": _name(run),
        "game": plugins.short_name(config.game if game_name == config.game_name else game_name),
        "method": plugins.short_name(config.method),
        "seed": config.seed,
        "iteration": rows[-1]["iteration"] if rows else 0,
        "iterations": config.iterations,
        "snapshots": run.snapshots,
        "has_buffer": has_prb(config) and (bool(buffers) or run.path.parent != SHIPPED),
        "buffers": buffers,
        "board": describe_board(game) if game.moves_are_points else None,
        "strengths": STRENGTHS,
        "max_megabytes": MAX_MEGABYTES,
        "curves": {title: panels for title, panels in sections.items() if panels},
    }


def _name(run: Run) -> str:
    """A run of a sweep is told from the others by the directory above it."""
    if run.path.parent == SHIPPED:
        return REFERENCE
    path = run.path if is_remote(run.path) else run.path.resolve()
    return f"{path.parent.name}/{path.name}" if re.fullmatch(r"seed\d+", path.name) else path.name
