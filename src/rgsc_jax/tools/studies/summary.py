"""A report in brief: the arms' differences over all games, their costs, and their regrets."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from rgsc_jax.base.plugins import short_name
from rgsc_jax.play.ratings import training_seconds
from rgsc_jax.tools.studies.figures import COLOURS, shortened
from rgsc_jax.tools.studies.findings import Findings, Row
from rgsc_jax.tools.studies.statistics import Estimate, sum_of_means

Table = Sequence[Sequence[str]]
Gaps = dict[str, dict[str, Estimate]]
"""By pair of arms, and by game or "mean"."""
Logs = Sequence[Sequence[Row]]
"""The metrics of each run of an arm."""

_ALL_PAIRS = 5
"""With more arms than this, each is set against the baseline alone."""
_OPENINGS = {
    "Median opening, plies": ("opening_length_p50", 0),
    "Distinct openings per restart": ("prb_distinct_per_restart", 2),
}
_REGRETS = {
    "R of all states": ("regret", 2),
    "Of a uniform pick": ("regret_by_chance", 2),
    "By γ": ("regret_by_ranking", 2),
    "By g": ("regret_by_value", 2),
    "Priority at entry": ("prb_entry_priority", 2),
    "At removal": ("prb_removal_priority", 2),
}


def gaps(all_findings: Sequence[Findings]) -> Gaps:
    """At equal states, for the arms that every game has. Returns have no mean over games."""
    arms = [
        arm
        for arm in all_findings[0].comparison.arms
        if all(arm in x.comparison.arms for x in all_findings)
    ]
    pairs = list(itertools.combinations(arms, 2))
    result: Gaps = {}
    for other, arm in pairs if len(arms) <= _ALL_PAIRS else pairs[: len(arms) - 1]:
        terms = {
            short_name(x.comparison.game): list(
                zip((1.0, -1.0), x.at_equal("states", arm, other)[1], strict=True)
            )
            for x in all_findings
        }
        if len(terms) > 1 and not any(x.comparison.solo for x in all_findings):
            terms["mean"] = [(sign / len(terms), x) for each in terms.values() for sign, x in each]
        result[f"{arm} less {other}"] = {name: sum_of_means(x) for name, x in terms.items()}
    return result


def gap_table(rows: Gaps, digits: int) -> Table:
    def cell(x: Estimate) -> str:
        interval = "" if x.low is None else f" ({x.low:z.{digits}f} to {x.high:z.{digits}f})"
        return f"{x.mean:+z.{digits}f}{interval}".replace("-", "−")

    heading = "At equal states", *next(iter(rows.values()))
    return [heading, *((name, *map(cell, row.values())) for name, row in rows.items())]


def cost_table(all_findings: Sequence[Findings]) -> Table:
    heading = "Game", "Arm", "ms per state", "Games per 1,000 states", *_OPENINGS
    return [heading] + [
        (game, arm, *_costs(logs), *_late(logs, _OPENINGS))
        for game, arm, logs in _arms(all_findings)
    ]


def regret_table(all_findings: Sequence[Findings]) -> Table:
    return [("Game", "Arm", *_REGRETS)] + [
        (game, arm, *_late(logs, _REGRETS)) for game, arm, logs in _arms(all_findings)
    ]


def _arms(all_findings: Sequence[Findings]) -> Iterator[tuple[str, str, Logs]]:
    for x in all_findings:
        for arm, runs in x.comparison.arms.items():
            logs = [rows for run in runs if (rows := run.metrics)]
            yield short_name(x.comparison.game), arm, logs


def _costs(logs: Logs) -> Iterator[str]:
    states = sum(rows[-1]["states"] for rows in logs) or np.nan
    seconds = sum(training_seconds(rows, rows[-1]["iteration"]) for rows in logs)
    yield f"{1000 * seconds / states:.3g}"
    yield f"{1000 * sum(rows[-1]['games'] for rows in logs) / states:.1f}"


def _late(logs: Logs, columns: dict[str, tuple[str, int]]) -> Iterator[str]:
    """Each metric's mean over the second half of every run."""
    for name, digits in columns.values():
        late = [x[name] for rows in logs for x in rows[len(rows) // 2 :] if x.get(name) is not None]
        yield f"{np.mean(late):.{digits}f}" if late else ""


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        plain = (cell.translate({ord(x): f"\\{x}" for x in "\\|<>[]*`"}) for cell in cells)
        return f"| {' | '.join(' '.join(cell.split()) for cell in plain)} |\n"

    return line(table[0]) + "|---" * len(table[0]) + "|\n" + "".join(map(line, table[1:]))


def draw_gaps(rows: Gaps, label: str) -> Figure:
    columns = list(next(iter(rows.values())))
    size = 2.4 + 1.6 * len(columns), 0.9 + 0.3 * len(rows)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(columns), sharex=True, sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        estimates = [row[column] for row in rows.values()]
        margins = [0 if x.low is None else x.mean - x.low for x in estimates]
        colour = COLOURS[2 if column == "mean" else 1]
        means, places = [x.mean for x in estimates], range(len(rows))
        axes.errorbar(means, places, xerr=margins, fmt="o", color=colour, markersize=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=column, xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks(places, [shortened(name, 40) for name in rows])
    return figure
