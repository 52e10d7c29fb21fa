"""A report's files: one HTML page that holds all, and its figures and tables apart."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import matplotlib

from rgsc_jax.base import write_output
from rgsc_jax.base.files import claim
from rgsc_jax.store import Run
from rgsc_jax.tools import figures
from rgsc_jax.tools.studies import results
from rgsc_jax.tools.studies.pooled import Pool
from rgsc_jax.tools.studies.results import RESULTS, Table, html, latex, markdown, to_csv

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0 }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; border-bottom: 1px solid #ddd }
td { font-variant-numeric: tabular-nums } figure { margin: 1.5rem 0 } img { max-width: 100% }
figcaption, .method { color: #555; font-size: .9rem } .note { color: #a40 }
"""
_HEAD = f"""<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>rgsc-jax report</title><style>{_STYLE}</style><h1>Report</h1>"""

Runs = Mapping[str, dict[str, list[Run]]]  # by game and by arm


def claim_report(out: Path, games: Iterable[str], from_runs: bool) -> None:
    pictures = ["summary", *(_stem(game, x) for game in games for x in figures.PICTURES)]
    names = ["report.html", "summary.md", "summary.tex", "differences.csv"]
    names += [f"{x}.{kind}" for x in pictures for kind in ("pdf", "png")]
    claim(out, names + [RESULTS, "metrics.csv"] * from_runs, "--out")


def write_report(
    pool: Pool, tables: Sequence[Table], notes: Sequence[str], runs: Runs, out: Path
) -> Path:
    """Every result is from the `pool`. The `runs`, if there are any, add what they logged."""
    texts = [*(f"{results.markdown_text(note)}\n" for note in notes), *map(markdown, tables)]
    write_output(out / "summary.md", "\n".join(texts))
    comments = "".join(f"% {' '.join(note.split())}\n" for note in notes)
    write_output(out / "summary.tex", comments + "\n".join(map(latex, tables)))
    differences = [
        {"arms": pair, "game": game, "elo": x.mean, "low": x.low, "high": x.high}
        | {"verdict": x.verdict}
        for pair, games in pool.gaps().items()
        for game, x in games.items()
    ]
    write_output(out / "differences.csv", to_csv(differences))
    logged = [
        {"game": game, "arm": arm, "seed": run.config.seed} | row
        for game, arms in runs.items()
        for arm in arms
        for run in arms[arm]
        for row in run.metrics
    ]
    if logged:
        write_output(out / "metrics.csv", to_csv(logged))
    parts = [_HEAD, *(f'<p class="note">{escape(x)}</p>' for x in notes), *map(html, tables)]
    with matplotlib.rc_context(figures.STYLE):
        parts += _pictures(pool, runs, out)
    write_output(out / "report.html", "\n".join([*parts, "</html>\n"]))
    return out / "report.html"


def _pictures(pool: Pool, runs: Runs, out: Path) -> Iterator[str]:
    if gaps := pool.gaps():
        caption = "Differences between the arms, with 95% intervals over seeds."
        yield _saved(figures.Picture("", caption, figures.draw_gaps(gaps, "Elo")), out, "summary")
    for game in pool.games:
        drawn = [*figures.strength(pool, game), *figures.diagnostics(runs.get(game, {}))]
        yield f"<h2>{escape(game)}</h2>" * bool(drawn)
        yield from (_saved(x, out, _stem(game, x.name)) for x in drawn)


def _stem(game: str, picture: str) -> str:
    return re.sub(r"[^\w.=,+-]", "_", f"{game}-{picture}")  # a table's cell may hold a slash


def _saved(picture: figures.Picture, out: Path, name: str) -> str:
    """Saves it in both formats, and returns its part of the page."""
    for kind in ("pdf", "png"):
        write_output(out / f"{name}.{kind}", data := figures.rendered(picture.figure, kind))
    source = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    width, caption = round(picture.figure.get_figwidth() * 120), escape(picture.caption)
    return (
        f'<figure><img alt="{caption}" width="{width}" src="{source}">\n'
        f"<figcaption>{caption}</figcaption></figure>"
    )
