"""Talks to an outside engine's process, with a time limit on every reply."""

import collections
import contextlib
import os
import queue
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from typing import IO

from rgsc_jax.base import RunError, UsageError

_MAX_LINE = 4096


class EngineError(RunError):
    """An outside engine failed."""


class Refusal(EngineError):
    """It answered a command with `?`, and is still in working order."""


def engine_arguments(command: str) -> list[str]:
    """The command split as a shell would split it. No shell runs it."""
    try:
        program, *arguments = shlex.split(command, posix=os.name == "posix") or [""]
    except ValueError as error:
        raise UsageError(f"cannot read the engine command {command!r}: {error}.") from None
    if os.name != "posix":  # where backslashes must stay, and so the quotes do too
        program, *arguments = (re.sub(r'^"(.*)"$', r"\1", x) for x in (program, *arguments))
    # Debian puts its engines in a directory that is often not on the PATH.
    found = shutil.which(os.path.expanduser(program)) or shutil.which(program, path="/usr/games")  # noqa: PTH111
    if not found:
        raise UsageError(f"there is no program {program!r} to run. Install it, or give its path.")
    return [found, *arguments]


def end_group(pid: int) -> None:
    """Ends an engine that has a process group of its own, and all that it started."""
    if os.name == "posix":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


class EngineProcess:
    def __init__(self, command: str, timeout: float) -> None:
        self._name, self._timeout = f"engine {command!r}", timeout
        self.noise: list[str] = []  # the first few lines that were no part of any reply
        pipe = subprocess.PIPE
        try:
            # In a group of its own, so that whatever it starts can be ended with it.
            self._process = subprocess.Popen(
                engine_arguments(command),
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                start_new_session=True,
            )
        except OSError as error:
            raise UsageError(f"cannot start {self._name}: {error.strerror}.") from None
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=1000)
        self._log: collections.deque[str | None] = collections.deque(maxlen=4)
        _follow(self._process.stdout, self._lines.put)
        # Always drained: a talkative engine would otherwise block on a full pipe.
        self._logger = _follow(self._process.stderr, self._log.append)

    def ask(self, command: str) -> str:
        """The text of the engine's reply."""
        self._send(command)
        deadline = time.monotonic() + self._timeout
        while not re.match(r"[=?]\d*(\s|$)", first := self._next_line(command, deadline)):
            if first and len(self.noise) < 3:
                self.noise.append(first[:80])
        reply = [re.sub(r"^[=?]\d*", "", first)]
        while line := self._next_line(command, deadline):
            reply += [line] if len(reply) < 1000 else []
        text = "\n".join(reply).strip()
        if first.startswith("?"):
            raise Refusal(f"{self._name} refused `{command}`: {text[:200]!r}")
        return text

    def close(self) -> None:
        self._send("quit")
        try:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                self._process.stdin.close()  # type: ignore[union-attr]
                self._process.wait(1)
        finally:
            end_group(self._process.pid)
            self._process.kill()
            self._process.wait()

    def _send(self, command: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # a dead engine shows at the next read
            self._process.stdin.write(f"{command}\n".encode())
            self._process.stdin.flush()

    def _next_line(self, command: str, deadline: float) -> str:
        while (left := deadline - time.monotonic()) > 0:
            try:
                line = self._lines.get(timeout=min(left, 0.5))
            except queue.Empty:
                if self._process.poll() is None:
                    continue
                line = None  # it has gone, though a child of it still holds the pipe
            if line is None:
                raise self._died(command)
            return line
        printed = f" It printed {self.noise[0]!r}, which is not GTP." if self.noise else ""
        raise EngineError(
            f"{self._name} did not answer `{command}` within {self._timeout:g} s.{printed} "
            "If it is only slow, raise --timeout."
        )

    def _died(self, command: str) -> EngineError:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self._logger.join(1)
        status, log = self._process.poll(), " | ".join(filter(None, list(self._log)))
        what = "closed its output" if status is None else f"exited with status {status}"
        said = f" Its last words: {log[-300:]!r}" if log else ""
        return EngineError(f"{self._name} {what} during `{command}`.{said}")


def _follow(stream: IO[bytes] | None, take: Callable[[str | None], None]) -> threading.Thread:
    """Hands over each line of the stream as it comes, then None."""
    assert stream

    def read() -> None:
        with stream:
            while line := stream.readline(_MAX_LINE):
                take(line.decode(errors="replace").strip())
        take(None)

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    return thread
