"""`results.csv`: a study's measurements, in rows that can be merged. Free of JAX."""

import collections
import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import write_atomically
from rgsc_jax.tools.studies.tables import read_csv, to_csv

RESULTS = "results.csv"

Cell = tuple[str, int]
"""A game and a seed. Its arms are measured together, and its rows depend on no other cell."""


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
