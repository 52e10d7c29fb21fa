"""Reading text as people save it, and writing so that neither a kill nor we lose a file.

A path is local, or an `epath.Path` in a bucket, which has the same methods.

Among the user's own files, we replace one only if it is just as we wrote it. A hidden file in each
such folder lists the digests of what we wrote there.
"""

import errno
import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from rgsc_jax.base.errors import UsageError

_BUCKETS = "gs://"
_LIST = ".rgsc-written"


def as_path(path: str | os.PathLike[str]) -> Path:
    text = os.fspath(path)
    if re.match(r"\w+://", text) and not re.fullmatch(r"gs://[^/]+/.*[^/].*", text):
        raise UsageError(f"{text} is neither a local path nor like gs://BUCKET/NAME.")
    if not is_remote(text):
        return Path(os.path.expanduser(text))  # noqa: PTH111 - Path's own fails on ~no-such-user
    if re.search(r"[\[*?#]", text):
        raise UsageError(f"{text} holds one of [ * ? #, which a bucket's tools misread. Rename it.")
    # If TensorFlow is installed epath prefers it, and it lists and fails in other ways.
    os.environ.setdefault("EPATH_USE_TF", "false")
    import fsspec.config
    from etils import epath

    # Other processes, and TensorStore in this one, write behind the back of a cached listing.
    fsspec.config.conf.setdefault("gcs", {}).setdefault("use_listings_cache", False)
    return cast(Path, epath.Path(text))


def is_remote(path: str | Path) -> bool:
    return os.fspath(path).startswith(_BUCKETS)


def is_bucket_error(error: Exception) -> bool:
    """The libraries beneath epath raise kinds of their own, which are not `OSError`s."""
    return type(error).__module__.startswith(("gcsfs", "google.", "aiohttp"))


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """A user's file."""
    limit = max_megabytes * 2**20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        cause = error.strerror or "no such file"
        raise UsageError(f"cannot read {path}: {cause}. Check the path.") from None
    if len(data) > limit:
        raise UsageError(f"{path} is over the limit of {max_megabytes} MB. Is it the right file?")
    return data


def read_text(path: Path, max_megabytes: int) -> str:
    if "\0" in (text := as_text(read_bytes(path, max_megabytes))):
        raise UsageError(f"{path} is not a text file, or is cut short. Save it as UTF-8.")
    return text


def as_text(data: bytes, encoding: str | None = None) -> str:
    """With Unix line ends. By default it is any form of Unicode, read as JSON's rules say."""
    return re.sub("\r\n?", "\n", data.decode(encoding or json.detect_encoding(data), "replace"))


def digest(content: bytes) -> str:
    """A short name for the content. It starts with a letter, so no spreadsheet reads a number."""
    return f"x{hashlib.sha256(content).hexdigest()[:9]}"


def printable(text: str) -> str:
    """With escapes for the bytes of a file's name that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replaces `path` in one step: a reader sees the old content or the new, never a part."""
    data = printable(content).encode() if isinstance(content, str) else content
    if is_remote(path):  # an object appears only when its upload ends
        path.write_bytes(data)
        return
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(directory: Path, flag: str) -> None:
    """Refuses a directory that could not be made or written, without making it."""
    if is_remote(directory):  # a bucket has no directories, and only a write tells
        return
    try:
        existing = next(p for p in (directory, *directory.absolute().parents) if p.exists())
    except OSError as error:
        cause = str(error.strerror)
    else:
        if not existing.is_dir():
            cause = f"{existing} is a file"
        elif not os.access(existing, os.W_OK | os.X_OK):
            cause = f"{existing} is not writable"
        else:
            return
    raise UsageError(f"cannot write to {directory}: {cause}. Mend that, or give another {flag}.")


def make_directory(directory: Path, flag: str) -> None:
    check_writable(directory, flag)
    if is_remote(directory):
        return
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # the place is right, and the disk full
            raise
        message = f"cannot write to {directory}: {error.strerror}. Give another {flag}."
        raise UsageError(message) from None


def claim(folder: Path, names: Iterable[str], flag: str) -> None:
    """Before any work, refuses to write those files if something would be lost."""
    check_writable(folder, flag)
    ours = _written(folder)
    for path in (folder / name for name in names if (folder / name).exists()):
        if path.is_dir() or ((held := path.read_bytes()) and _line(path, held) not in ours):
            raise UsageError(
                f"{path} would be replaced, and it is not as rgsc wrote it. Move or remove it, or "
                f"give another {flag}."
            )


def write_output(path: Path, content: str | bytes, flag: str = "--out") -> None:
    data = printable(content).encode() if isinstance(content, str) else content
    claim(path.parent, [path.name], flag)
    make_directory(path.parent, flag)
    # The list comes first and keeps the old digest, so a kill leaves a file that is known.
    lines = sorted({*_written(path.parent), _line(path, data)})
    write_atomically(path.parent / _LIST, "\n".join(lines))
    write_atomically(path, data)


def _line(path: Path, data: bytes) -> str:
    return f"{digest(data)} {json.dumps(path.name)}"


def _written(folder: Path) -> list[str]:
    path = folder / _LIST
    return path.read_bytes().decode(errors="replace").splitlines() if path.exists() else []
