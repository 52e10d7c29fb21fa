"""A report in brief: the arms' differences over all games, their costs, and their regrets."""

from collections.abc import Iterator, Sequence

import numpy as np

from rgsc_jax.base.plugins import short_name
from rgsc_jax.play.ratings import training_seconds
from rgsc_jax.tools.studies.evaluation import pairs_of
from rgsc_jax.tools.studies.figures import regret_definition
from rgsc_jax.tools.studies.findings import Findings, Row
from rgsc_jax.tools.studies.pooled import Gaps
from rgsc_jax.tools.studies.statistics import sum_of_means
from rgsc_jax.tools.studies.tables import Table

Logs = Sequence[Sequence[Row]]
"""The metrics of each run of an arm."""

_OPENINGS = {
    "Median opening, plies": ("opening_length_p50", 0),
    "Distinct openings per restart": ("prb_distinct_per_restart", 2),
}
_REGRETS = {
    "Of all states": ("regret", 2),
    "Of a uniform pick": ("regret_by_chance", 2),
    "By ranking score": ("regret_by_ranking", 2),
    "By predicted regret": ("regret_by_value", 2),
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
    result: Gaps = {}
    for other, arm in pairs_of(arms):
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
    heading = "At equal states", *next(iter(rows.values()))
    cells = ((name, *(x.text(digits) for x in row.values())) for name, row in rows.items())
    return Table("Differences between the arms, with 95% intervals over seeds.", [heading, *cells])


def cost_table(all_findings: Sequence[Findings]) -> Table:
    heading = "Game", "Arm", "ms per state", "Games per 1,000 states", *_OPENINGS
    rows = [
        (game, arm, *_costs(logs), *_late(logs, _OPENINGS))
        for game, arm, _, logs in _arms(all_findings)
    ]
    return Table("What each arm costs, and where it restarts.", [heading, *rows])


def regret_table(all_findings: Sequence[Findings]) -> Table:
    rows = [(*names, *_late(logs, _REGRETS)) for *names, logs in _arms(all_findings)]
    caption = "Regrets in the second half of the runs. Compare only those of one definition."
    return Table(caption, [("Game", "Arm", "Definition", *_REGRETS), *rows])


def _arms(all_findings: Sequence[Findings]) -> Iterator[tuple[str, str, str, Logs]]:
    for x in all_findings:
        for arm, runs in x.comparison.arms.items():
            logs = [rows for run in runs if (rows := run.metrics)]
            yield short_name(x.comparison.game), arm, regret_definition(runs[0].config), logs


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
