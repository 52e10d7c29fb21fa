"""Files of Connect Four positions, in Pascal Pons's format."""

import re
from pathlib import Path
from typing import NamedTuple

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import read_text

MAX_POSITIONS = 100_000


class PonsLine(NamedTuple):
    number: int
    moves: tuple[int, ...]
    score: int | None


def read_pons(path: Path) -> list[PonsLine]:
    """A Connect Four position on each line: its columns from 1, then optionally its score."""
    positions = []
    for number, text in enumerate(read_text(path, max_megabytes=8).split("\n"), start=1):
        text = text.split("#")[0].replace("−", "-")
        words = re.sub(r"""[\s,;"']+""", " ", text).strip()
        if not words:
            continue
        found = re.fullmatch(r"([1-7]{1,42})(?: ([-+]?[0-9]{1,2}))?", words)
        if not found:
            raise UsageError(
                f"{path}, line {number}: {text.strip()[:50]!r} is not a position. Write the "
                "columns played, 1 to 7, then optionally the score, as in `4453 -2`."
            )
        moves = tuple(int(column) - 1 for column in found[1])
        positions.append(PonsLine(number, moves, int(found[2]) if found[2] else None))
        if len(positions) > MAX_POSITIONS:
            raise UsageError(f"{path} is over the limit of {MAX_POSITIONS:,} positions. Split it.")
    if not positions:
        raise UsageError(f"{path} holds no position. Give a file with one on each line.")
    return positions
