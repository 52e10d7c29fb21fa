"""A report's files: one HTML page that holds all, and its figures and tables apart."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from rgsc_jax.base import plugins
from rgsc_jax.base.files import make_directory, write_atomically
from rgsc_jax.settings.boards import NONE
from rgsc_jax.tools.studies import summary
from rgsc_jax.tools.studies.figures import STYLE, draw, draw_gaps
from rgsc_jax.tools.studies.findings import ANCHOR_ELO, Findings, Row
from rgsc_jax.tools.studies.pooled import Gaps, Pool
from rgsc_jax.tools.studies.tables import Rows, Table, html, latex, markdown, markdown_text, to_csv

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0 }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; border-bottom: 1px solid #ddd }
td { font-variant-numeric: tabular-nums } figure { margin: 1.5rem 0 } img { max-width: 100% }
figcaption, .method { color: #555; font-size: .9rem } .note { color: #a40 }
"""


def write_report(all_findings: Sequence[Findings], pool: Pool, out: Path) -> Path:
    """From runs. The `pool` has what was measured of each run by itself."""
    make_directory(out, "--out")
    sheets = {
        "ratings": [row for x in all_findings for row in x.rating_rows()],
        "differences": [row for x in all_findings for row in x.difference_rows()],
        "opponents": [row for x in all_findings for row in x.opponent_rows],
        "metrics": [row for x in all_findings for row in x.metric_rows()],
    }
    for name, rows in sheets.items():
        write_atomically(out / f"{name}.csv", to_csv(rows))
    gaps, solo = summary.gaps(all_findings), any(x.comparison.solo for x in all_findings)
    tables = [summary.gap_table(gaps, 2 * solo)] if gaps else []
    tables += [*pool.tables(), summary.cost_table(all_findings), summary.regret_table(all_findings)]
    notes = [*all_findings[0].comparison.notes, *pool.notes()]
    parts = [*_summary(notes, tables, gaps, "Difference" if solo else "Elo", out)]
    return _page([*parts, *(part for x in all_findings for part in _section(x, out))], out)


def write_pooled_report(pool: Pool, notes: Sequence[str], out: Path) -> Path:
    """From the rows of results alone."""
    make_directory(out, "--out")
    return _page(_summary(notes, list(pool.tables()), pool.gaps(), "Elo", out), out)


def _page(parts: Iterable[str], out: Path) -> Path:
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>rgsc-jax report</title><style>{_STYLE}</style><h1>Report</h1>",
    ]
    write_atomically(out / "report.html", "\n".join([*head, *parts, "</html>\n"]))
    return out / "report.html"


def difference_table(findings: Findings) -> list[Sequence[str]]:
    name, solo = findings.quantity, findings.comparison.solo

    def show(x: Row, suffix: str = "") -> str:
        return f"{x[name + suffix]:+z.{int(solo)}f}"

    rows = [
        (
            x["arm"],
            f"{x['budget']:,.0f} states" if x["equal"] == "states" else f"{x['budget']:,.1f} s",
            f"{x['seeds']} and {x['baseline_seeds']}",
            show(x),
            "" if x[f"{name}_low"] is None else f"{show(x, '_low')} to {show(x, '_high')}",
            x["verdict"],
            x["seeds_to_resolve"],
        )
        for x in findings.difference_rows()
    ]
    heading = (
        "Arm",
        "At equal",
        "Seeds",
        name.title(),
        "95% interval",
        "Verdict",
        "Seeds to resolve",
    )
    return [heading, *rows]


def _summary(
    notes: Sequence[str], tables: Sequence[Table], gaps: Gaps, unit: str, out: Path
) -> Iterable[str]:
    texts = [*(f"{markdown_text(note)}\n" for note in notes), *map(markdown, tables)]
    write_atomically(out / "summary.md", "\n".join(texts))
    comments = "".join(f"% {' '.join(note.split())}\n" for note in notes)
    write_atomically(out / "summary.tex", comments + "\n".join(map(latex, tables)))
    yield from (f'<p class="note">{escape(note)}</p>' for note in notes)
    yield from map(html, tables)
    if gaps:
        with matplotlib.rc_context(STYLE):
            caption = "Differences between the arms, with 95% intervals over seeds."
            yield _picture(draw_gaps(gaps, unit), caption, out, "summary")


def _picture(figure: Figure, caption: str, out: Path, name: str) -> str:
    """Saves it in both formats, and returns its part of the page."""
    for kind in ("pdf", "png"):
        picture = io.BytesIO()
        figure.savefig(picture, format=kind)
        (out / f"{name}.{kind}").write_bytes(picture.getvalue())
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    width = round(figure.get_figwidth() * 120)
    return (
        f'<figure><img alt="{escape(caption)}" width="{width}" src="{source}">\n'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _section(findings: Findings, out: Path) -> Iterable[str]:
    comparison = findings.comparison
    game = plugins.short_name(comparison.game)
    yield f"<h2>{escape(game)}</h2>"
    yield f'<p class="method">{_method(findings)}</p>'
    if len(comparison.arms) > 1:
        yield f"<h3>Differences from {escape(comparison.baseline)}</h3>"
        yield _table(difference_table(findings))
        yield (
            '<p class="method">Intervals are Welch\'s, over seeds, and are not corrected for the '
            "number of rows. “Not resolved” does not mean equal. Times compare only among runs "
            "that had the same hardware and load.</p>"
        )
    if findings.opponent_rows:
        yield "<h3>The last snapshots against outside opponents</h3>"
        heading = "Opponent", "Arm", "Score", "95% interval over seeds", "Each seed"
        yield _table([heading, *map(_score_cells, findings.opponent_summary())])
    for name, caption, figure in draw(findings):
        yield _picture(figure, caption, out, f"{game}-{name}")
    runs = [
        (arm, str(run.config.seed), str(run.snapshots[-1]), str(run.path))
        for arm, runs in comparison.arms.items()
        for run in runs
    ]
    listing = _table([("Arm", "Seed", "Iterations", "Directory"), *runs])
    yield f"<details><summary>Runs</summary>{listing}</details>"


def _method(findings: Findings) -> str:
    settings = findings.settings
    search = f"{settings.simulations} simulations and temperature {settings.temperature:g}"
    lines = "A line is the mean over seeds, and its band runs from the lowest seed to the highest."
    if findings.comparison.solo:
        return (
            f"Each snapshot plays {settings.games} episodes of at most "
            f"{findings.comparison.time_limit:,} plies from the initial state, at {search}. "
            f"{lines} With one seed the band is the 95% interval over episodes."
        )
    anchor = "" if findings.last_only else " at mid-run"
    start = "the empty board" if settings.opening_plies == 0 else "random openings"
    grown = [arm for arm, runs in findings.comparison.arms.items() if runs[0].config.grow != NONE]
    lines += (
        f" These arms learnt on smaller boards first: {escape('; '.join(grown))}."
        if grown
        else " No arm grew from a smaller board."
    )
    return (
        f"Matches are of {settings.games} games from {start}, at {search}. All snapshots share one "
        f"Bradley-Terry fit, with the baseline's mean{anchor} set to {ANCHOR_ELO}. {lines}"
    )


def _score_cells(x: Row) -> Sequence[str]:
    interval = "" if x["low"] is None else f"{max(x['low'], 0):.1%} to {min(x['high'], 1):.1%}"
    each = " ".join(f"{score:.0%}" for score in x["scores"])
    return x["opponent"], x["arm"], f"{x['mean']:.1%}", interval, each


def _table(rows: Rows) -> str:
    return html(Table("", rows))
