"""Draws each shipped network's strength against its hours of training: reference_curves.py [RUN].

With RUN, it first measures that game's curve: a ladder of snapshots, each of which plays the one
that had about half its training. Unlike a run's own `progress`, these games have search.
"""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rgsc_jax import load_run, match
from rgsc_jax.store.metrics import training_seconds
from rgsc_jax.tools.figures import COLOURS, STYLE

TABLE = Path(__file__).with_suffix(".csv")
PICTURE = TABLE.parents[1] / "docs" / "references.png"
GAMES, SIMULATIONS, RUNGS = 200, 8, 5


def ladder(run):
    """Rows of the Elo over the lowest rung, and its 95% margin. All play on the run's own board."""
    game, metrics = run.config.game, run.metrics
    hours = {x: training_seconds(metrics, x) / 3600 for x in run.snapshots if x}
    wanted = max(hours.values()) / 2.0 ** np.arange(RUNGS)
    rungs = sorted({min(hours, key=lambda x, y=y: abs(np.log(hours[x] / y))) for y in wanted})
    elo = variance = 0.0
    yield game, rungs[0], round(hours[rungs[0]], 3), 0, 0
    for lower, upper in itertools.pairwise(rungs):
        players = f"{run.path}@{upper}", f"{run.path}@{lower}"
        result = match(*players, game=game, games=GAMES, simulations=SIMULATIONS)
        elo += result.elo
        variance += ((result.elo_high - result.elo_low) / 2) ** 2
        yield game, upper, round(hours[upper], 3), round(elo), round(variance**0.5)


def draw(rows):
    figure = Figure(figsize=(5.2, 3.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Hours of self-play and updates, on two cores")
    axes.set_ylabel("Elo over the first point")
    games = itertools.groupby(rows, key=lambda row: row[0])
    for (game, own), colour in zip(games, COLOURS[1:], strict=False):
        hours, elo, margin = np.array([row[2:] for row in own], float).T
        axes.plot(hours, elo, ".-", color=colour, label=game)
        axes.fill_between(hours, elo - margin, elo + margin, color=colour, alpha=0.16, lw=0)
    low, high = axes.get_xlim()
    ticks = [x for x in (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10) if low <= x <= high]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig(PICTURE, dpi=130)


heading, *rows = csv.reader(TABLE.read_text(encoding="utf-8").splitlines())
for run in map(load_run, sys.argv[1:]):
    rows = [*(row for row in rows if row[0] != run.config.game), *ladder(run)]
    with TABLE.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([heading, *rows])
with rc_context(STYLE):
    draw(rows)
