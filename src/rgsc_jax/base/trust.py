"""A stored run may be someone else's, so the code that it names does not run unasked.

It runs if this user has trained with it here, or names it in the command. *Code* is a file's
absolute path, a module's name, or an engine's `gtp:COMMAND` or `uci:COMMAND`.
"""

import contextlib
import hashlib
import os
import shlex
from collections.abc import Iterable
from pathlib import Path

from rgsc_jax.base.errors import UsageError

named: set[str] = set()  # by the user, in this process
stored: set[str] = set()  # read from a run or a sweep, in this process


def check(code: str) -> None:
    if code in stored and code not in named and not _note_of(code).exists():
        raise UsageError(
            f"a stored run would execute {code}, and you have not trained with that here. Read it "
            f"first. To allow it from now on, add --trust {shlex.quote(code)} to any rgsc command."
        )


def remember(codes: Iterable[str]) -> None:
    for code in codes:
        with contextlib.suppress(OSError):  # without a home, it must be named each time
            _note_of(code).parent.mkdir(parents=True, exist_ok=True)
            _note_of(code).write_bytes(os.fsencode(code))


def _note_of(code: str) -> Path:
    home = os.environ.get("XDG_STATE_HOME") or Path(Path.home(), ".local", "state")
    return Path(home, "rgsc-jax", "trusted", hashlib.sha256(os.fsencode(code)).hexdigest())
