"""Draws each shipped network's strength against its hours of training: reference_curves.py FILE.

The Elo is the run's own `progress`, over the first snapshot that has one.
"""

import sys

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from rgsc_jax import load_run
from rgsc_jax.settings.snapshot_names import SHIPPED
from rgsc_jax.store.metrics import training_seconds
from rgsc_jax.tools.figures import COLOURS, STYLE


def curve(rows):
    """The hours, the Elo and its 95% margin. Each match is against an earlier anchor, and the first
    snapshot is an anchor of all later ones, so its share of their variance comes off."""
    measured = [x for x in rows if "progress" in x]
    hours = [training_seconds(rows, x["iteration"]) / 3600 for x in measured]
    elo, margin = (np.array([x[k] for x in measured]) for k in ("progress", "progress_margin"))
    return hours, elo - elo[0], np.sqrt(margin**2 - margin[0] ** 2)


with rc_context(STYLE):
    figure = Figure(figsize=(5.2, 3.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Hours of self-play and updates, on two cores")
    axes.set_ylabel("Elo over the first snapshot, with no search")
    for path, colour in zip(sorted(SHIPPED.iterdir()), COLOURS[1:], strict=False):
        rows = load_run(path).metrics
        first = next((x for x in rows if "progress" in x), None)
        if not first or first["progress_anchor"] != first["iteration"]:
            print(f"{path.name} is left out: its run has no progress from a first snapshot.")
        else:
            hours, elo, margin = curve(rows)
            axes.plot(hours, elo, ".-", color=colour, label=path.name)
            axes.fill_between(hours, elo - margin, elo + margin, color=colour, alpha=0.16, lw=0)
    if not axes.lines:
        sys.exit("There is no curve to draw.")
    low, high = axes.get_xlim()
    ticks = [x for x in (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10) if low <= x <= high]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig(sys.argv[1], dpi=130)
