"""Makes sure that only one process writes a run directory.

On a file system a lock refuses a second writer, and the system frees the lock of a killed one.
A bucket has no lock, nor has many a cluster's file system, and a preempted job leaves no word. So
there the newest writer takes over: each leaves its token, and stops once it finds another's.
"""

import contextlib
import errno
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from rgsc_jax.base import RunError, UsageError, write_atomically
from rgsc_jax.base.files import is_remote

_TOKEN = ".writer"


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            if not is_remote(path):
                # The fallback is a file, which a killed writer would leave to refuse all others.
                lock = filelock.FileLock(path / ".lock", blocking=False, fallback_to_soft=False)
                stack.enter_context(lock)
        except filelock.Timeout:
            advice = "Wait for it, or give another --out."
            raise UsageError(f"another process is training in {path}. {advice}") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                cause = f"cannot write to {path}: {error.strerror or error}"
                raise RunError(f"{cause}. Mend that, and the same command goes on.") from None
        yield


def is_locked(path: Path) -> bool | None:
    """Whether a process is training there, or None where no lock can tell. It writes nothing."""
    if is_remote(path) or sys.platform == "win32":
        return None
    import fcntl

    try:
        with (path / ".lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError as error:
        return False if isinstance(error, FileNotFoundError) else None
    return False


def leave_token(path: Path) -> str:
    token = uuid.uuid4().hex
    write_atomically(path / _TOKEN, token)
    return token


def check_still_ours(path: Path, token: str) -> None:
    if token_in(path) != token:
        raise RunError(f"another process has taken over {path}, so this one stops.")


def check_shared(path: Path, token: str | None) -> None:
    """Refuses a directory that is not the one in which the leader has found or left `token`."""
    # NFS remembers for a minute that a name was missing, unless its folder is opened again.
    for folder in () if is_remote(path) else (*reversed(path.absolute().parents), path):
        with contextlib.suppress(OSError):
            os.scandir(folder).close()
    if token_in(path) != token:
        raise UsageError(
            f"{path} is not the directory that process 0 writes. Give every host the same "
            "--out, on a shared file system or gs://."
        )


def token_in(path: Path) -> str | None:
    try:
        return (path / _TOKEN).read_bytes().decode(errors="replace")
    except FileNotFoundError:
        return None
