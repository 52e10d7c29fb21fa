"""The tables and the figure of docs/results.md, from the per-seed CSV files in `results/`.

python experiments/summarise.py [--figure docs/small_boards.png]
"""

import argparse
import collections
import csv
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rgsc_jax.studies.figures import COLOURS, STYLE
from rgsc_jax.studies.statistics import mean_over_seeds, sum_of_means

RESULTS = Path(__file__).parent / "results"
NAMES = {"alphazero": "AlphaZero", "go-exploit": "Go-Exploit", "rgsc": "RGSC"}
BASELINES = ("alphazero", "go-exploit")
LONGEST = "longer", "plateau"


def read(name):
    """By game and arm, a list over seeds of that run's columns. Empty if it is not collected.

    The sweep "longest" is each game's longest runs.
    """
    if name.startswith("longest-"):
        shorter, longer = (read(name.replace("longest", sweep)) for sweep in LONGEST)
        return shorter | longer
    path = RESULTS / f"{name}.csv"
    runs = collections.defaultdict(lambda: collections.defaultdict(list))
    for row in csv.DictReader(path.read_text().splitlines() if path.exists() else []):
        run = runs[row.pop("game"), row.pop("arm"), row.pop("seed")]
        for column in row.keys() - {"opponent"}:
            run[column].append(float(row[column] or "nan"))
    games = {}
    for (game, arm, _), run in runs.items():
        games.setdefault(game, {}).setdefault(arm, []).append(run)
    return games


def last(runs, column, less=None):
    return [run[column][-1] - (run[less][-1] if less else 0) for run in runs]


def elo_gap(arm, baseline, axis="states"):
    """At the most states, or the longest time, that every seed of both arms reached."""

    def terms(arms):
        budget = min(last(arms[arm] + arms[baseline], axis))
        return [
            (sign, [np.interp(budget, run[axis], run["elo"]) for run in arms[name]])
            for sign, name in ((1, arm), (-1, baseline))
        ]

    return terms


def gap(arm, baseline, column, less=None):
    return lambda arms: [
        (1, last(arms[arm], column, less)),
        (-1, last(arms[baseline], column, less)),
    ]


def level(arm, column, less=None):
    return lambda arms: [(1, last(arms[arm], column, less))]


def gain(arm, start, end):
    """The Elo between two fractions of a run."""

    def at(run, fraction):
        return np.interp(fraction * run["states"][-1], run["states"], run["elo"])

    return lambda arms: [(1, [at(run, end) - at(run, start) for run in arms[arm]])]


FALL = "prb_entry_priority", "prb_removal_priority"
MECHANISM = {
    "R of a uniform pick": level("rgsc", "regret_by_chance"),
    "By γ, less uniform": level("rgsc", "regret_by_ranking", "regret_by_chance"),
    "By γ, less by g": level("rgsc", "regret_by_ranking", "regret_by_value"),
    "Priority at entry": level("rgsc", "prb_entry_priority"),
    "Its fall by removal": level("rgsc", *FALL),
}


def estimates(games, measure):
    """In each game, and then the mean over them. A measure gives one game's weighted groups."""
    terms = {game: measure(arms) for game, arms in games.items()}
    if len(games) > 1:
        terms["mean"] = [(w / len(games), x) for each in terms.values() for w, x in each]
    return {game: sum_of_means(each) for game, each in terms.items()}


def table(name, digits, measures, scale=1):
    games = read(name)
    if not games:
        return
    rows = {label: estimates(games, measure) for label, measure in measures.items()}
    columns = next(iter(rows.values()))
    print(f"\n| {name} | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for label, row in rows.items():
        cells = ([f"{scale * x:.{digits}f}".replace("-", "−") for x in y] for y in row.values())
        print(f"| {label} | {' | '.join('{} ({} to {})'.format(*cell) for cell in cells)} |")


def comparison(sweep):
    elo = {f"RGSC less {NAMES[x]}": elo_gap("rgsc", x) for x in BASELINES}
    elo["Go-Exploit less AlphaZero"] = elo_gap("go-exploit", "alphazero")
    elo["AlphaZero's gain in the first two thirds"] = gain("alphazero", 0, 2 / 3)
    elo["And in the last third"] = gain("alphazero", 2 / 3, 1)
    table(f"{sweep}-elo", 0, elo)
    scores = {NAMES[x]: level(x, "score") for x in NAMES}
    scores |= {f"RGSC less {NAMES[x]}": gap("rgsc", x, "score") for x in BASELINES}
    table(f"{sweep}-opponents", 1, scores, scale=100)
    table(f"{sweep}-mechanism", 3, MECHANISM)
    for column in ("value_mse", "keeps_result"):
        prb, played = f"prb_{column}", f"played_{column}"
        sets = {prb: level("rgsc", prb), played: level("rgsc", played)}
        table(f"{sweep}-solver", 3, sets | {"difference": level("rgsc", prb, played)})


def fine_tuning(sweep, frozen=True):
    falls = {"rgsc": level("rgsc", *FALL)}
    if frozen:
        falls |= {"frozen": level("frozen", *FALL), "difference": gap("rgsc", "frozen", *FALL)}
    table(f"{sweep}-mechanism", 3, falls)
    gains = {arm: gain(arm, 0, 1) for arm in ("continued", "rgsc")}
    table(f"{sweep}-elo", 0, gains | {"difference": elo_gap("rgsc", "continued")})


def tables():
    comparison("longest")
    fine_tuning("plateau-finetune", frozen=False)
    comparison("longer")
    fine_tuning("longer-finetune")
    comparison("replicate")
    fine_tuning("finetune")
    for sweep, baseline in ("diagnose", "alphazero"), ("explore", "rgsc"), ("ideas", "rgsc"):
        for arms in read(f"{sweep}-elo").values():
            table(f"{sweep}-elo", 0, {x: elo_gap(x, baseline) for x in arms if x != baseline})
    timed = {f"often, less {NAMES[x]}, equal time": elo_gap("often", x, "seconds") for x in NAMES}
    table("replicate-elo", 0, timed)
    pairs = [(arm, x) for arm in ("flat", "flat-td", "td") for x in BASELINES] + [("flat-td", "td")]
    for axis in "seconds", "states":
        gaps = {f"{arm} less {x}, equal {axis}": elo_gap(arm, x, axis) for arm, x in pairs}
        table("ideas-confirm-elo", 0, gaps)
    returns = {arm: level(arm, "return") for arm in ("alphazero", "rgsc")}
    table("muzero-return", 2, returns | {"difference": gap("rgsc", "alphazero", "return")})
    table("muzero-mechanism", 3, MECHANISM)


def figure(path):
    games = read("longest-elo")
    picture = Figure(figsize=(9, 4.8), layout="constrained")
    above, below = picture.subfigures(2, height_ratios=(3, 2))
    for axes, (game, arms) in zip(above.subplots(1, len(games)), games.items(), strict=True):
        for colour, (arm, name) in zip(COLOURS, NAMES.items(), strict=False):
            # The untrained networks lie so far below that they would hide the rest.
            states, elos = arms[arm][0]["states"][1:], [run["elo"][1:] for run in arms[arm]]
            mean, low, high = np.array([mean_over_seeds(x) for x in zip(*elos, strict=True)]).T
            axes.fill_between(states, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.plot(states, mean, color=colour, marker=".", label=name)
        axes.set(title=game, xlabel="States")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    above.axes[0].set_ylabel("Elo")
    above.axes[2].legend(loc="lower right")
    for axes, baseline in zip(
        below.subplots(1, 2, sharex=True, sharey=True), BASELINES, strict=True
    ):
        rows = estimates(games, elo_gap("rgsc", baseline))
        mean, low, _ = np.array(list(rows.values())).T
        axes.errorbar(mean, list(rows), xerr=mean - low, fmt="o", color=COLOURS[2], markersize=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(xlabel=f"RGSC less {NAMES[baseline]}, Elo", ylim=(len(rows) - 0.5, -0.5))
    picture.suptitle("Means over five seeds, with 95% intervals")
    picture.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path)
    path = parser.parse_args().figure
    tables()
    if path:
        with matplotlib.rc_context(STYLE):
            figure(path)
