"""An estimate of the kernels that one step launches for ended games and new starts."""

from typing import Any

import numpy as np
from scipy.stats import binom

from rgsc_jax.training.launches import spacing
from rgsc_jax.training.trainer import Trainer

_TREE_DEPTH = 4
"""Plies by which a tree's node is taken to lie beyond its root."""


def restart_launches(trainer: Trainer, loops: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The compiler gives each loop's kernels. Their turns are those of games that last three
    quarters of the board's cells, and of a longest opening of as many plies."""
    config, game = trainer.config, trainer.selfplay.game
    kernels = {loop["scope"]: loop["kernels"] for loop in reversed(loops)}  # the outermost's
    if "ended_games" not in kernels or game.keeps_states:
        return None
    plies, lanes = max(1, 0.75 * game.cells), config.selfplay.lanes
    workers = config.workers // trainer.mesh.size
    ended = workers * lanes / plies
    # Side by side, there are as many turns as the busiest worker has ended games.
    most = (1 - binom.cdf(np.arange(lanes), lanes, 1 / plies) ** workers).sum()
    kept = trainer.abstract_live().waypoints is not None
    batches = np.ceil(ended / max(1, workers * lanes // 32))
    turns = {
        "ended_games": most if trainer.selfplay.launches.groups(workers) > 1 else ended,
        "new_entries": batches,
        "new_starts": batches,
        "replayed_plies": batches * (spacing(game) - 1 + _TREE_DEPTH if kept else plies),
    }
    if config.method == "alphazero":
        turns["replayed_plies"] = 0
    parts = {name: round(count * kernels.get(name, 0)) for name, count in turns.items()}
    return {"games": ended, "launches": sum(parts.values()), "parts": parts}
