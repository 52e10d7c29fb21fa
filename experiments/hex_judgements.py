"""Draws Hex's board, coloured by each arm's judgement of every first move, beside the truth.

python experiments/hex_judgements.py hex.png rgsc=RUN,RUN alphazero=RUN,RUN
"""

import argparse
import math

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import RegularPolygon

from rgsc_jax import load_run
from rgsc_jax.games import make_game
from rgsc_jax.play.audit import exact_examiner
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.tools.figures import STYLE

SCALE = ScalarMappable(Normalize(-1, 1), colormaps["RdBu"])


def judgements(game, runs):
    """[runs, cells] what the raw value says that each first move is worth to Black."""
    players = (NetworkPlayer(game, find_snapshot(run, None), 0) for run in runs)
    return np.array([-exact_examiner(game).ask(player).values for player in players])


def draw(axes, title, values, truth):
    """A cross marks a cell whose value has the wrong sign."""
    for cell, value in enumerate(values):
        row, column = divmod(cell, math.isqrt(len(values)))
        middle = column + row / 2, -row * 3**0.5 / 2
        paint = {"facecolor": SCALE.to_rgba(value), "edgecolor": "grey", "linewidth": 0.5}
        axes.add_patch(RegularPolygon(middle, 6, radius=3**-0.5, **paint))
        if value * truth[cell] <= 0:
            axes.plot(*middle, "kx", markersize=4)
    axes.set(title=title, aspect=1)
    axes.autoscale()
    axes.set_axis_off()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture")
    parser.add_argument("arms", nargs="+", metavar="NAME=RUN,RUN", help="drawn as their mean")
    given = parser.parse_args()
    named = (text.split("=", 1) for text in given.arms)
    arms = {name: [load_run(x) for x in paths.split(",")] for name, paths in named}
    games = {run.config.game_name for runs in arms.values() for run in runs}
    game = make_game(min(games))
    if len(games) > 1 or not game.name.startswith("hex") or not exact_examiner(game):
        parser.error("the runs must be of one game, from hex3-noswap to hex8-noswap")
    truth = np.array([-x.best_value for x in exact_examiner(game).positions])
    boards = {"The truth": truth}
    for name, runs in arms.items():
        values = judgements(game, runs)
        boards[f"{name}: error {np.mean((values - truth) ** 2):.2f}"] = values.mean(axis=0)
    with rc_context(STYLE):
        columns = min(4, len(boards))
        rows = math.ceil(len(boards) / columns)
        figure = Figure(figsize=(2.2 * columns + 0.8, 1.7 * rows), layout="constrained")
        for index, (title, values) in enumerate(boards.items(), 1):
            draw(figure.add_subplot(rows, columns, index), title, values, truth)
        figure.colorbar(SCALE, ax=figure.axes, label="Value for Black", ticks=[-1, 0, 1])
        figure.savefig(given.picture, dpi=130)
