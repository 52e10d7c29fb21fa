"""Reading text as people save it, and writing it so that a kill leaves no half file.

A path is local, or an `epath.Path` in a bucket, which has the same methods.
"""

import codecs
import errno
import hashlib
import os
import re
from pathlib import Path
from typing import Any, cast

from rgsc_jax.base.errors import UsageError

_BUCKETS = "gs://"

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def read_text(path: Path, max_megabytes: int, **options: Any) -> str:
    """A user's file, as `decode_text` gives it with those options."""
    limit = max_megabytes * 2**20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise UsageError(
            f"cannot read {path}: {error.strerror or 'no such file'}. Check the path."
        ) from None
    if len(data) > limit:
        raise UsageError(f"{path} is over the limit of {max_megabytes} MB. Is it the right file?")
    return decode_text(data, str(path), **options)


def decode_text(
    data: bytes, name: str, declaration: bytes | None = None, in_part: bool = False
) -> str:
    """Text with Unix line ends, whatever its encoding.

    `declaration` is a pattern whose group finds the encoding, in formats that can name theirs.
    A reader that can use a damaged file `in_part` gets what there is, zero bytes included.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if in_part and "8" not in encoding else "strict")
    except UnicodeDecodeError:
        declared = declaration and re.search(declaration, data)
        try:
            text = data.decode(declared[1].decode() if declared else "latin-1", "replace")
        except (LookupError, UnicodeError):
            # All that we read is ASCII, so a wrong code page can only touch comments and names.
            text = data.decode("latin-1")
    if "\0" in text and not in_part:
        raise UsageError(f"{name} is not a text file, or is cut short. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:4:2] == b"\0\0" and data[0]:
        return "utf-16-le"
    return "utf-16-be" if data[:3:2] == b"\0\0" and data[1] else "utf-8"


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
