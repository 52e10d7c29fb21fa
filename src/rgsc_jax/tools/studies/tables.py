"""Tables as CSV, Markdown, LaTeX and HTML. In each, a user's text stays text. Free of JAX."""

import csv
import io
import re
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
        return " ".join("".join(_LATEX.get(x, x) for x in cell).split())

    heading, *body = (f"{' & '.join(map(text, cells))} \\\\" for cells in table.rows)
    lines = [
        r"\begin{table}\centering\small",
        rf"\caption{{{text(table.caption)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.rows[0])}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}\end{table}",
    ]
    return "\n".join(lines) + "\n"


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


def read_csv(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and those cells, also after a spreadsheet has saved the file."""
    text = read_text(path, max_megabytes=64)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        rows = (row for row in reader if any(map(str.strip, row)))
        heading = [name.strip().lower() for name in next(rows, [])]
        if missing := [name for name in columns if name not in heading]:
            raise UsageError(f"{path} has no column {missing[0]!r}. Give a sweep's results.csv.")
        for row in rows:
            if len(row) != len(heading):
                raise csv.Error(f"it has {len(row)} cells, and the heading has {len(heading)}")
            if [cell.strip(" \ufeff").lower() for cell in row] != heading:  # files joined by `cat`
                cells = (row[heading.index(name)].strip() for name in columns)
                yield (
                    reader.line_num,
                    [x[1:] if x[:1] == "'" and _FORMULA.match(x) else x for x in cells],
                )
    except csv.Error as error:
        raise UsageError(f"{path}, line {reader.line_num}: {error}.") from None
