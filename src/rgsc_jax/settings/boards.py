"""The setting `grow`: the smaller boards on which a run learns first.

It is written as sizes, "5,7". A run stores it with each board's iterations, "5:20,7:20", so that
extending the run adds only to its last board.
"""

import re

from rgsc_jax.base.errors import UsageError

NONE = "none"
Boards = dict[int, int]
"""By size, the iterations on each smaller board, or 0 where that is not settled yet."""


def parse_boards(text: str) -> Boards:
    if text.strip().lower() in (NONE, ""):
        return {}
    words = re.split(r"\s*,\s*|\s+", text.strip(" []"))
    found = [re.fullmatch(r"([0-9]{1,2})(?::([1-9][0-9]{0,6}))?", word) for word in words]
    boards = {int(x[1]): int(x[2] or 0) for x in found if x}
    rising = len(boards) == len(words) and list(boards) == sorted(boards)
    if not rising or any(boards.values()) != all(boards.values()):
        raise UsageError(
            f"grow cannot be {text[:40]!r}. Give rising sizes such as 5,7, or each with its "
            "iterations such as 5:20,7:30, or none."
        )
    return boards


def boards_text(boards: Boards) -> str:
    return ",".join(f"{size}:{n}" if n else str(size) for size, n in boards.items()) or NONE
