"""Every picture: of a run, of ratings, and of a report, whose lines are means over seeds."""

import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from rgsc_jax.base import write_atomically
from rgsc_jax.base.files import printable
from rgsc_jax.base.plugins import short_name
from rgsc_jax.play.scores import student_margin
from rgsc_jax.store import Run, RunDirectory
from rgsc_jax.tools.curves import (
    PICKS,
    PROGRESS,
    curve_of,
    curves_of,
    own_metrics,
    panels_of,
    progress_band,
)
from rgsc_jax.tools.studies.arms import regret_definition
from rgsc_jax.tools.studies.pooled import Curve, Estimate, Gaps, Pool, aligned

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
COLOURS = ("#4d4d4d", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", ":", "-.")
_SYMBOLS = {
    "control.restart_probability=": "λ = ",
    "control.temperature=": "τ = ",
    "control.ema=": "α = ",
    "control.capacity=": "K = ",
    "search.contempt=": "N_scl = ",
}
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.parse_math": False,  # a name with dollar signs is text
}


class Panels(NamedTuple):
    """A figure with one panel for each arm that logs these metrics."""

    label: str
    caption: str
    lines: dict[str, str]
    of_regret: bool = True


_PANELS = {
    "picks": Panels(
        "True regret R",
        "The true regret of the played state with its game's top ranking score or predicted "
        "regret, and of a uniform pick, in games from the initial position.",
        PICKS,
    ),
    "top-states": Panels(
        "True regret R",
        "The true regret of each iteration's top states by each head, pooled over its games, and "
        "of all its states.",
        {
            "regret": "uniform",
            "top_regret_by_value": "by predicted regret",
            "top_regret_by_ranking": "by ranking score",
        },
    ),
    "priority": Panels(
        "Priority",
        "The mean priority of openings as they enter the buffer, and as they are evicted. Eviction "
        "takes the lowest, so a gap is expected even if nothing is learnt.",
        {"prb_entry_priority": "at entry", "prb_removal_priority": "at removal"},
    ),
    "openings": Panels(
        "Opening length, plies",
        "The lengths of the openings of restarted games.",
        {
            "opening_length_p10": "10th percentile",
            "opening_length_p50": "median",
            "opening_length_p90": "90th percentile",
        },
        of_regret=False,
    ),
}


_STRENGTHS = {"elo": "Elo", "return": "Mean return", "exact_error": "Error against exact answers"}
PICTURES = (*_STRENGTHS, *_PANELS, "metrics")  # each game may have one of each


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


def rendered(figure: Figure, kind: str) -> bytes:
    figure.savefig(data := io.BytesIO(), format=kind)
    return data.getvalue()


@rc_context(STYLE)
def plot_curves(run: Run) -> Path:
    panels = curves_of(run.metrics, panels_of(run), gaps=True) or {"No game has ended yet": {}}
    (figure, all_axes), config = _figure("", list(panels)), run.config
    method = short_name(config.method) + " with MuZero" * (config.agent == "muzero")
    figure.suptitle(f"{method} on {short_name(config.game)}, {config.preset}, seed {config.seed}")
    for axes, (title, lines) in zip(all_axes, panels.items(), strict=True):
        axes.set_title(textwrap.fill(title, 30))
        for label, points in lines.items():
            axes.plot(*zip(*points, strict=True), marker=".", markersize=3, label=label)
        if title == PROGRESS:
            axes.fill_between(*zip(*progress_band(run.metrics), strict=True), alpha=0.2)  # type: ignore[arg-type]
        if any(lines):
            axes.legend(fontsize=7)
    write_atomically(path := RunDirectory(run.path).curves, rendered(figure, "png"))
    return path


@rc_context(STYLE)
def plot_ratings(ratings: Sequence[Any], title: str, kind: str) -> bytes:
    (figure, panels), lines = _over_states_and_time("Elo, with 95% intervals"), {}
    for index, run in enumerate(dict.fromkeys(x.run for x in ratings)):
        own = [x for x in ratings if x.run == run]
        elos, *ends = zip(*((x.elo, x.elo_low, x.elo_high) for x in own), strict=True)
        _line(panels[0], [x.states for x in own], elos, ends, index)
        lines[printable(run)] = _line(panels[1], [x.seconds / 60 for x in own], elos, ends, index)
    figure.suptitle(textwrap.fill(printable(title), 80))
    _legend(figure, lines, of_seeds=False)
    return rendered(figure, kind)


def strength(pool: Pool, game: str) -> Iterator[Picture]:
    for measure, label in _STRENGTHS.items():
        (figure, panels), lines = _over_states_and_time(label), {}
        for index, arm in enumerate(pool.arms):
            if curves := pool.curves(game, arm, "states", measure):
                _band(panels[0], curves, index)
                timed = pool.curves(game, arm, "seconds", measure)
                timed = [([second / 60 for second in x], y) for x, y in timed]
                name = f"{arm} ({len(curves)} seed{'s' * (len(curves) > 1)})"
                lines[name] = _band(panels[1], timed, index)
        if lines:
            _legend(figure, lines)
            scale = " In each seed, the baseline is 1000 at mid-run." * (measure == "elo")
            yield Picture(measure, f"{label} as training goes on.{scale}", figure)


def diagnostics(arms: dict[str, list[Run]]) -> Iterator[Picture]:
    """From what the runs logged."""
    for name, panels in _PANELS.items():
        if figure := _by_arm(arms, panels):
            yield Picture(name, panels.caption, figure)
    if figure := _by_metric(arms):
        yield Picture("metrics", "Losses, and the metrics of your own methods.", figure)


def _by_arm(arms: dict[str, list[Run]], panels: Panels) -> Figure | None:
    logs = {arm: [run.metrics for run in runs] for arm, runs in arms.items()}
    curves = {arm: {name: _curves(logs[arm], name) for name in panels.lines} for arm in arms}
    # Every arm logs `regret`, which stands only as a yardstick.
    curves = {arm: x for arm, x in curves.items() if any(x[name] for name in x.keys() - {"regret"})}
    if not curves:
        return None
    scales = [regret_definition(arms[arm][0].config) * panels.of_regret for arm in curves]
    figure, all_axes = _figure(panels.label, scales)
    lines = {}
    for axes, (arm, own) in zip(all_axes, curves.items(), strict=True):
        axes.set_title(shortened(arm.replace(", ", "\n"), 60))
        if len(set(scales)) > 1:
            definition = shortened(regret_definition(arms[arm][0].config), 24)
            axes.set_ylabel(f"{panels.label}\n({definition})")
        for index, (name, label) in enumerate(panels.lines.items()):
            if own[name]:
                lines[label] = _band(axes, own[name], index)
    _legend(figure, lines)
    return figure


def _by_metric(arms: dict[str, list[Run]]) -> Figure | None:
    """A panel for each loss of policy and value, and for all that a user's method logs."""
    panels: dict[str, dict[str, list[Curve]]] = {}
    for arm, runs in arms.items():
        logs, config = [run.metrics for run in runs], runs[0].config
        for name in ("loss_policy", "loss_value", *own_metrics(runs[0])):
            words = f"{name[5:]} loss" if name.startswith("loss_") else name
            title = words.replace("_", " ").capitalize()
            title += f" ({regret_definition(config)})" * ("regret" in name)
            if curves := _curves(logs, name):
                panels.setdefault(title, {})[arm] = curves
    if not panels:
        return None
    figure, all_axes = _figure("", list(panels))
    lines: dict[str, Any] = {}
    for axes, (title, own) in zip(all_axes, panels.items(), strict=True):
        axes.set_title(shortened(title, 40))
        lines |= {arm: _band(axes, x, list(arms).index(arm)) for arm, x in own.items()}
    _legend(figure, lines)
    return figure


def draw_gaps(rows: Gaps, label: str) -> Figure:
    columns = list({name: 0 for row in rows.values() for name in row})
    size = 2.4 + 1.6 * len(columns), 0.9 + 0.3 * len(rows)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(columns), sharex=True, sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        estimates = [row.get(column, Estimate(math.nan)) for row in rows.values()]
        margins = [0 if x.low is None else x.mean - x.low for x in estimates]
        colour = COLOURS[2 if column == "mean" else 1]
        means, places = [x.mean for x in estimates], range(len(rows))
        axes.errorbar(means, places, xerr=margins, fmt="o", color=colour, markersize=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=column, xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks(places, [shortened(name, 40) for name in rows])
    return figure


def _curves(logs: Sequence[list[dict[str, Any]]], name: str) -> list[Curve]:
    known = filter(None, (curve_of(rows, name) for rows in logs))
    return [([x for x, _ in points], [y for _, y in points]) for points in known]


def _figure(label: str, scales: list[str]) -> tuple[Figure, list[Axes]]:
    """A panel for each of the `scales`. Those of one name share their y-axis."""
    count = len(scales)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(7 if count > 1 else 4.6, 2.4 * rows + 0.6), layout="constrained")
    panels: list[Axes] = []
    for index, scale in enumerate(scales):
        like = panels[scales.index(scale)] if scales.index(scale) < index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharey=like)
        axes.set(xlabel="States", ylabel="" if index % columns else label)
        axes.tick_params(labelleft=index % columns == 0 or len(set(scales)) > 1)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        panels.append(axes)
    return figure, panels


def _over_states_and_time(label: str) -> tuple[Figure, list[Axes]]:
    figure, panels = _figure(label, ["", ""])
    panels[1].set_xlabel("Minutes of self-play and updates")
    panels[1].xaxis.set_major_formatter("{x:g}")
    return figure, panels


def _band(axes: Axes, curves: Sequence[Curve], index: int) -> Any:
    (x, values), ends = aligned(curves), []
    if len(values) > 2:  # that of two seeds would be far wider than the picture
        margin = student_margin(1, len(values) - 1) * values.std(0, ddof=1) / len(values) ** 0.5
        ends = [values.mean(0) - margin, values.mean(0) + margin]
    return _line(axes, x, values.mean(0), ends, index)


def _line(axes: Axes, x: Any, y: Any, ends: list[Any], index: int) -> Any:
    turn, place = divmod(index, len(COLOURS))
    if ends:
        axes.fill_between(x, *ends, color=COLOURS[place], alpha=0.16, linewidth=0)
    style = _DASHES[turn % len(_DASHES)] + "o" * (len(x) == 1)
    return axes.plot(x, y, style, color=COLOURS[place], linewidth=1.5)[0]


def _legend(figure: Figure, lines: dict[str, Any], of_seeds: bool = True) -> None:
    labels = [shortened(label, 100) for label in lines]
    room = int(figure.get_figwidth() * 15) // (max(map(len, labels)) + 7)
    columns = max(1, min(len(labels), room))
    banded = of_seeds and any(axes.collections for axes in figure.axes)
    title = "Means over seeds, with 95% intervals" if banded else None
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=columns, title=title)
    figure.set_figheight(figure.get_figheight() + 0.18 * (math.ceil(len(labels) / columns) - 1))


def shortened(text: str, most: int) -> str:
    for setting, symbol in _SYMBOLS.items():
        text = text.replace(setting, symbol)
    return text if len(text) <= most else text[: most - 1] + "…"
