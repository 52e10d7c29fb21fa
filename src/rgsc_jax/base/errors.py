"""The errors that a user sees as one message, with no traceback."""

import difflib
import logging
from collections.abc import Iterable


class UsageError(Exception):
    """Bad input. Its message names the cause, and what to do. A command exits with status 2.

    Example:
        try:
            configure(game="hex2", method="rgsc")
        except UsageError as error:
            print(error)
    """

    status = 2


class RunError(Exception):
    """Work that had started cannot go on. A command exits with status 1.

    Attributes:
        result: If a match stopped, the `MatchResult` of its finished games.

    Example:
        try:
            match(run, "random", games=20)
        except RunError as error:
            print(error, error.result)
    """

    status = 1
    result: object = None


class Damaged(RunError):
    """A stored file is missing, cut short or changed."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(f"{path} cannot be read ({first_line(cause)})")
        self.parts = str(path), cause


class Stopped(KeyboardInterrupt):
    """Training was asked to stop by a signal, and has saved its work."""

    def __init__(self, signal: int, iteration: int, path: object) -> None:
        self.status = 128 + signal
        super().__init__(f"Stopped after iteration {iteration}, which is saved in {path}.")


def warn(text: str) -> None:
    logging.getLogger("rgsc_jax").warning(text)


def first_line(error: object) -> str:
    """Of a library's message, which may run to pages."""
    return str(error).strip().partition("\n")[0].partition(". See full")[0][:200].rstrip(".")


def unknown(kind: str, name: str, known: Iterable[str], listing: str | None = None) -> UsageError:
    """The error for a name outside `known`, with the nearest valid name where there is one."""
    names = list(known)
    nearest = difflib.get_close_matches(name[:100].lower(), names, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = listing or f"Choose from {', '.join(names)}."
    return UsageError(f"unknown {kind} {name[:100]!r}.{guess} {listing}")
