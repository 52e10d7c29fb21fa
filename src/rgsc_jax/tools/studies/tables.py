"""Tables as CSV, Markdown, LaTeX and HTML. In each, a user's text stays text. Free of JAX."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import read_text

Rows = Sequence[Sequence[str]]
"""The first is the heading."""

_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
}


class Table(NamedTuple):
    caption: str
    rows: Rows


def markdown_text(text: str) -> str:
    return " ".join(text.translate({ord(x): f"\\{x}" for x in "\\|<>[]*`#"}).split())


def markdown(table: Table) -> str:
    heading, *body = (f"| {' | '.join(map(markdown_text, cells))} |\n" for cells in table.rows)
    rule = "|---" * len(table.rows[0]) + "|\n"
    return f"{markdown_text(table.caption)}\n\n{heading}{rule}{''.join(body)}"


def latex(table: Table) -> str:
    """It needs the booktabs package."""

    def text(cell: str) -> str:
        return " ".join("".join(map(_in_latex, cell)).split())

    heading, *body = (f"{' & '.join(map(text, cells))} \\\\" for cells in table.rows)
    lines = [
        r"\begin{table}\centering\small",
        rf"\caption{{{text(table.caption)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.rows[0])}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _in_latex(x: str) -> str:
    """pdfLaTeX knows the Latin letters. Any other is a Greek symbol, or its number."""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(x, ""))
    if greek and x not in "οΑΒΕΖΗΙΚΜΝΟΡΤΧ":  # which look like Latin ones, and have no command
        name = greek[2].replace("LAMDA", "LAMBDA").lower()
        return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
    plain = x.isascii() or unicodedata.normalize("NFD", x)[0].isascii() or x in "×±ßøØæÆ–—…"
    return _LATEX.get(x, x if plain else f"U+{ord(x):04X}")


def html(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line(table.rows[0], "th") + "".join(line(x, "td") for x in table.rows[1:])
    caption = f'<p class="method">{escape(table.caption)}</p>' if table.caption else ""
    return f"{caption}<table>{body}</table>"


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(name for row in rows for name in row)
    writer = csv.writer(text, lineterminator="\n")
    for cells in [columns, *([row.get(name) for name in columns] for row in rows)]:
        # A spreadsheet would run text that starts like a formula.
        writer.writerow(f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in cells)
    return text.getvalue()


def read_csv(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line and cells. What stands above the heading, such as a title, is skipped."""
    text, heading = read_text(path, max_megabytes=64), list[str]()
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    try:
        for row in (row for row in reader if any(map(str.strip, row))):
            names = [x.strip(" \ufeff") for x in row]
            names = [x.lower() if x.lower() in columns else x for x in names]
            if len({*names} & {*columns}) > len(columns) / 2:  # files joined by `cat` have several
                for missing in (x for x in columns if x not in names):
                    raise UsageError(f"{path} has no column {missing!r}. Give a results.csv.")
                heading = names
            elif heading and len(row) != len(heading):
                raise csv.Error(f"it has {len(row)} cells, and the heading has {len(heading)}")
            elif heading:
                cells = (x[1:] if x[:1] == "'" and _FORMULA.match(x) else x for x in row)
                yield reader.line_num, dict(zip(heading, map(str.strip, cells), strict=True))
    except csv.Error as error:
        if heading:
            raise UsageError(f"{path}, line {reader.line_num}: {error}.") from None
    if text.strip() and not heading:
        raise UsageError(
            f"{path} has no heading {','.join(columns)}. Give a sweep's results.csv, saved with "
            "commas between its cells and points in its numbers."
        )
