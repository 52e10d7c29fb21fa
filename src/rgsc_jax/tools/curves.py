"""A run's learning curves, by the panels in which the pictures and the page show them."""

import re
from typing import Any

from rgsc_jax.base.plugins import is_reference
from rgsc_jax.store import Run
from rgsc_jax.store.metrics import progress_steps

Points = list[tuple[int, float]]
Panels = dict[str, dict[str, str]]  # by title, the metrics of a panel and their labels

STRENGTH = "Strength: score against the fixed opponent"
PROGRESS = "Progress: Elo gained since iteration 0"
RETURN = "Return of self-play"
PANELS: Panels = {
    PROGRESS: {"progress": ""},
    STRENGTH: {"strength": ""},
    RETURN: {"return": ""},
    "Size of the board": {"board_size": ""},
    "Policy loss": {"loss_policy": ""},
    "Value loss": {"loss_value": ""},
    "Reward loss": {"loss_reward": ""},
    "Plies": {"game_length": "played per game", "prb_opening_length": "before a restart"},
    "Regret": {
        "regret": "played states",
        "prb_entry_priority": "on entering the buffer",
        "prb_removal_priority": "on leaving it",
    },
    "Regret heads' losses": {"loss_ranking": "ranking", "loss_regret": "regret value"},
    "Spread of the ranking score": {"ranking_spread": ""},
}
RESULT_PANELS: Panels = {
    "Results of self-play": {"black_score": "first player's score", "draws": "draws"},
    "States per second": {"states_per_second": ""},
}
PICKS = {
    "regret_by_chance": "uniform",
    "regret_by_value": "by predicted regret",
    "regret_by_ranking": "by ranking score",
}
BUFFER_PANELS: Panels = {
    "Entries per worker": {"prb_size": ""},
    "Mean priority": {"prb_priority": ""},
    "Variety": {
        "prb_distinct_per_restart": "distinct openings per restart",
        "prb_candidates_played": "candidates that were played",
    },
    "True regret of a pick": PICKS,
}


_OURS = re.compile(
    r"iteration|states|games|updates|learning_rate|board_size|cut_short|start_ply|replay_size"
    r"|loss_owner|loss_tails|beyond_support|decisive_per_draw|repeated_games|init_iteration|warmup_states|progress_\w+"
    r"|archive_size|(stalled|strength|gate|records|opening_length|top_regret_by)_\w+|(selfplay|train|warmup|supervised)_seconds"
)
"""With the panels' own, all that training itself logs."""


def own_metrics(run: Run) -> list[str]:
    """What a user's method reports, and the losses of its heads."""
    every = (PANELS | RESULT_PANELS | BUFFER_PANELS).values()
    drawn = {name for lines in every for name in lines}
    rows = run.metrics if is_reference(run.config.method) else []
    logged = {name: 0 for row in rows for name in row}
    return [name for name in logged if name not in drawn and not _OURS.fullmatch(name)]


def panels_of(run: Run) -> Panels:
    return PANELS | {name: {name: ""} for name in own_metrics(run)}


def curve_of(rows: list[dict[str, Any]], metric: str, gaps: bool = False) -> Points:
    """A metric against the states. With `gaps`, a mean over nothing stays, as None."""
    points = [(row["states"], row[metric]) for row in rows if metric in row]
    known = [x for x in points if x[1] is not None]
    return points if gaps and known else known


def progress_band(rows: list[dict[str, Any]]) -> list[tuple[int, float, float]]:
    """The states, and the ends of the 95% interval of each point's own match."""
    known = ((x["states"], x["progress"], x["margin"]) for x in progress_steps(rows))
    return [(states, gain - margin, gain + margin) for states, gain, margin in known]


def curves_of(
    rows: list[dict[str, Any]], panels: Panels, gaps: bool = False
) -> dict[str, dict[str, Points]]:
    """By panel and label. Metrics that were never logged are left out."""
    curves: dict[str, dict[str, Points]] = {}
    for title, lines in panels.items():
        for name, label in lines.items():
            if points := curve_of(rows, name, gaps):
                curves.setdefault(title, {})[label] = points
    return curves
