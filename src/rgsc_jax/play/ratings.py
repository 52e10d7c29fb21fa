"""Elo ratings for the snapshots of several runs, and their plot."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rgsc_jax.base.files import printable
from rgsc_jax.play.bradley_terry import fit_ratings
from rgsc_jax.play.scores import Evidence
from rgsc_jax.store.metrics import training_seconds
from rgsc_jax.store.run import Snapshot


@dataclass(frozen=True)
class Rating:
    run: str
    method: str
    iteration: int
    states: int
    seconds: float  # of self-play and updates, without compiling and saving
    elo: float
    elo_low: float
    elo_high: float
    games: int
    game: str = ""  # that it was last trained on


def default_anchor(runs: Sequence[Sequence[Snapshot]]) -> Snapshot:
    """As in the paper, AlphaZero's snapshot at mid-run; the first run's if none is AlphaZero."""
    run = next((run for run in runs if run[0].run.config.method == "alphazero"), runs[0])
    return min(run, key=lambda snapshot: abs(snapshot.iteration - run[-1].iteration / 2))


def rate(
    snapshots: Sequence[Snapshot],
    matches: Mapping[tuple[Snapshot, Snapshot], Evidence],
    anchor: Snapshot,
    anchor_elo: float,
) -> list[Rating]:
    index = {snapshot: place for place, snapshot in enumerate(snapshots)}
    numbered = {(index[first], index[second]): pairs for (first, second), pairs in matches.items()}
    elos, margins = fit_ratings(len(snapshots), numbered, index[anchor])
    metrics = {run: run.metrics for run in {snapshot.run for snapshot in snapshots}}
    ratings = []
    placed = (anchor_elo + elos).tolist()
    for snapshot, elo, margin in zip(snapshots, placed, margins.tolist(), strict=True):
        rating = Rating(
            run=str(snapshot.run.path),
            method=snapshot.run.config.method,
            iteration=snapshot.iteration,
            states=snapshot.states,
            seconds=training_seconds(metrics[snapshot.run], snapshot.iteration),
            elo=elo,
            elo_low=elo - margin,
            elo_high=elo + margin,
            games=sum(2 * len(x.points) for players, x in matches.items() if snapshot in players),
            game=snapshot.game,
        )
        ratings.append(rating)
    return ratings


def plot_ratings(ratings: Sequence[Rating], title: str, kind: str) -> bytes:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    by_states, by_time = figure.subplots(1, 2, sharey=True)
    unit, seconds = ("hours", 3600) if max(x.seconds for x in ratings) > 7200 else ("minutes", 60)
    runs, lines = list(dict.fromkeys(rating.run for rating in ratings)), []
    for run in runs:
        own = [rating for rating in ratings if rating.run == run]
        times = [r.seconds / seconds for r in own]
        for axes, x in (by_states, [r.states for r in own]), (by_time, times):
            (line,) = axes.plot(x, [r.elo for r in own], marker=".")
            low, high = [r.elo_low for r in own], [r.elo_high for r in own]
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
            axes.grid(visible=True, alpha=0.3)
        lines.append(line)
    by_states.set(xlabel="states", ylabel="Elo, with 95% intervals")
    by_states.xaxis.set_major_formatter(EngFormatter(sep=""))
    by_time.set(xlabel=f"{unit} of training")
    # A run's name is text: a dollar sign in it must not start a formula.
    legend = by_time.legend(lines, [printable(run) for run in runs], loc="lower right")
    for text in (*legend.get_texts(), figure.suptitle(printable(title))):
        text.set_parse_math(False)
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=130)
    return picture.getvalue()
