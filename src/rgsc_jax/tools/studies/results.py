"""`results.csv`: a study's measurements, in rows that can be merged. Free of JAX."""

import collections
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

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

    @property
    def cell(self) -> Cell:
        return self.game, self.seed


def read_results(paths: Sequence[Path]) -> list[Result]:
    """The rows of all the tables. A row that stands in several counts once."""
    found: dict[tuple, tuple[Result, str]] = {}
    for path in paths:
        for line, cells in read_csv(path, Result._fields):
            row, place = _parse(cells, f"{path}, line {line}"), f"{path}, line {line}"
            first, first_place = found.setdefault(row[:5], (row, place))
            if first[6:] != row[6:] or not math.isclose(first.value, row.value, rel_tol=1e-6):
                raise UsageError(
                    f"{first_place} and {place} differ on {row.arm} in {row.game}, seed "
                    f"{row.seed}. A seed counts once, so leave one of them out."
                )
    return [row for row, _ in found.values()]


def write_results(path: Path, rows: Iterable[Result]) -> None:
    ordered = sorted(rows, key=lambda row: (row.seed, row.game))
    write_atomically(path, to_csv([row._asdict() for row in ordered]))


def add_results(path: Path, rows: Sequence[Result]) -> None:
    """They replace all that the table holds of their cells."""
    cells = {row.cell for row in rows}
    kept = [x for x in read_results([path] if path.exists() else []) if x.cell not in cells]
    write_results(path, [*kept, *rows])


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


def _parse(cells: list[str], place: str) -> Result:
    game, seed, arm, measure, against, value, samples, settings, code, match = cells
    try:
        number = float(value.replace(",", "."))
        row = Result(
            game.lower(), int(seed), arm, measure.lower(), against, number, int(samples),
            settings.lower(), code.lower(), match.lower(),
        )  # fmt: skip
    except ValueError:
        raise UsageError(f"{place}: the seed, the value and the samples must be numbers.") from None
    if not math.isfinite(number) or row.samples < 1 or not all([game, arm, settings, code, match]):
        raise UsageError(f"{place} has an empty cell, or a number that cannot be a result.")
    if row.measure.endswith("score") and not 0 <= number <= 1:
        raise UsageError(f"{place}: a score lies between 0 and 1, and this is {value}.")
    return row
