"""DIR or DIR@ITERATION: how a run's network is named."""

import re

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path


def split_snapshot(text: str) -> tuple[str, int | None]:
    """The directory, and the iteration if one is named."""
    path, at, iteration = text.rpartition("@")
    if not at or as_path(text).is_dir():  # a directory's own name may hold an @
        return text, None
    if not re.fullmatch(r"[0-9]{1,18}", iteration):
        raise UsageError(
            f"{text} is not a directory, and {iteration!r} is not an iteration's number."
        )
    return path, int(iteration)
