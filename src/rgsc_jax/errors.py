"""The two kinds of failure that reach a user as one message, with no traceback."""

import difflib
from collections.abc import Iterable


class UsageError(Exception):
    """Bad input. The message names the cause and the mend; the exit status is 2."""


class RunError(Exception):
    """Work that had started cannot go on. The exit status is 1."""


def unknown(kind: str, name: str, known: Iterable[str], listing: str | None = None) -> UsageError:
    """The error for a name outside `known`, with the nearest valid name where there is one."""
    names = list(known)
    nearest = difflib.get_close_matches(name[:100].lower(), names, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = listing or f"Choose from {', '.join(names)}."
    return UsageError(f"unknown {kind} {name[:100]!r}.{guess} {listing}")
