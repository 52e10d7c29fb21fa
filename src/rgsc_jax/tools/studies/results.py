"""`results.csv`, in rows that can be merged, and tables in which a user's text stays text."""

import collections
import contextlib
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from rgsc_jax.base import UsageError, write_atomically
from rgsc_jax.base.files import read_text

Rows = Sequence[Sequence[str]]  # the first is the heading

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
RESULTS = "results.csv"

Cell = tuple[str, int]
"""A game and a seed. Its arms are measured together, and its rows depend on no other cell."""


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
            names = [x.lower() if x.lower() in Result._fields else x for x in names]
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


class Result(NamedTuple):
    """One number about one run. docs/sweeps.md lists the measures."""

    game: str
    seed: int
    arm: str
    measure: str
    against: str  # another arm, an opponent, a set of positions, or nothing
    value: float
    samples: int  # the games, episodes or positions behind the value
    settings: str  # a digest of the run's settings, but for its seed
    code: str  # a digest of the code that trained it
    match: str  # a digest of how it was measured
    iteration: int | None = None  # of the snapshot. A table need not have this column

    @property
    def cell(self) -> Cell:
        return self.game, self.seed

    @property
    def question(self) -> tuple:
        """What it answers. A score is the same question from either side."""
        if self.measure == "score":
            return *self.cell, *sorted((self.arm, self.against))
        return *self[:5], self.iteration if self.measure.startswith("curve") else None


def read_results(paths: Sequence[Path]) -> list[Result]:
    """The rows of all the tables. A row that stands in several counts once."""
    found: dict[tuple, tuple[Result, str]] = {}
    for row, place, _ in (x for path in paths for x in _rows(path)):
        first, first_place = found.setdefault(row.question, (row, place))
        value = row.value if row.arm == first.arm else 1 - row.value
        other = row.arm == first.arm and first[6:10] != row[6:10]
        if other or not math.isclose(first.value, value, rel_tol=1e-6, abs_tol=1e-12):
            raise UsageError(
                f"{first_place} and {place} differ on {row.arm} in {row.game}, seed "
                f"{row.seed}. A seed counts once, so leave one of them out."
            )
    return [row for row, _ in found.values()]


def add_results(path: Path, rows: Sequence[Result]) -> None:
    """They replace what the table holds of their runs. Other rows and columns stay."""
    runs = {(*row.cell, row.arm) for row in rows}

    def is_replaced(x: Result) -> bool:
        sides = (x.arm, x.against) if x.measure == "score" else (x.arm,)
        return all((*x.cell, arm) in runs for arm in sides)

    with lock_of(path):
        old = list(_rows(path)) if path.exists() else []
        cells = {row.question: own for row, _, own in old}
        kept = [x for x, *_ in old if not is_replaced(x)]
        merged = {x.question: x for x in (*kept, *rows)}
        ordered = sorted(merged.values(), key=lambda row: (row.seed, row.game))
        write_atomically(path, to_csv([cells.get(x.question, {}) | x._asdict() for x in ordered]))


def lock_of(path: Path) -> filelock.BaseFileLock:
    """For a file that several sweeps may read and write at once."""
    return filelock.FileLock(path.with_name(f".{path.name}.lock"))


def mixtures(rows: Sequence[Result], column: str) -> Iterator[str]:
    """A sentence for each group whose rows should agree in "settings", "code" or "match"."""
    groups: dict[str, dict[str, set[int]]] = collections.defaultdict(dict)
    for row in rows:
        arm, value = f"{row.arm} in {row.game}", getattr(row, column)
        # Arms may differ in their settings, and in the user's own code, which follows a slash.
        if column == "settings" or "/" in value:
            groups[arm].setdefault(value, set()).add(row.seed)
        if column != "settings":
            groups[row.game].setdefault(value.partition("/")[0], set()).add(row.seed)
    what = {
        "settings": "was trained with different settings",
        "code": "was trained by different code",
        "match": "was measured with different [report] settings",
    }[column]
    for group, seeds in groups.items():
        if len(seeds) > 1 or "+" in next(iter(seeds)):  # one run that two versions trained
            parts = (f"{x} in seeds {', '.join(map(str, sorted(own)))}" for x, own in seeds.items())
            yield f"{group} {what}: {'; '.join(parts)}."


def _rows(path: Path) -> Iterator[tuple[Result, str, dict[str, str]]]:
    """Each row, its place, and all its cells."""
    for line, x in read_csv(path, Result._fields[:-1]):
        place = f"{path}, line {line}"
        row = Result(
            x["game"].lower(), _number(x, "seed", place), x["arm"], x["measure"].lower(),
            x["against"], _number(x, "value", place), _number(x, "samples", place),
            x["settings"].lower(), x["code"].lower(), x["match"].lower(),
            _number(x, "iteration", place) if x.get("iteration") else None,
        )  # fmt: skip
        if row.samples < 1 or not all([row.game, row.arm, *row[7:10]]):
            raise UsageError(f"{place} has an empty cell, or no samples.")
        if row.measure.endswith("score") and not 0 <= row.value <= 1:
            raise UsageError(f"{place}: a score lies between 0 and 1, and this is {row.value}.")
        yield row, place, x


def _number(cells: dict[str, str], column: str, place: str) -> Any:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(cells[column])) and (column == "value" or number % 1 == 0):
            return number if column == "value" else int(number)
    cell = f"its {column} {cells[column][:20]!r}"
    raise UsageError(f"{place}: {cell} is not a plain number, such as 11971 or 0.5.")
