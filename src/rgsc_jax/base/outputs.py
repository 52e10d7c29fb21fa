"""Files among the user's own. We replace one only if it is just as we wrote it.

A hidden file in each such folder lists the digests of what we wrote there.
"""

import json
from collections.abc import Iterable
from pathlib import Path

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import check_writable, digest, make_directory, printable, write_atomically

_LIST = ".rgsc-written"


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
