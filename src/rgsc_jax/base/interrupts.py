"""Handles Ctrl-C and the death of a parent process. It imports nothing that takes time."""

import os
import signal
import sys
import threading
import time
from types import FrameType
from typing import Any

PARENT = "RGSC_ENDS_WITH_PROCESS"
"""In the environment: the id of the parent whose death is to act as SIGTERM does."""


def listen() -> None:
    """For a process of our own, before the slow imports."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = _unless_interrupted
    if (parent := os.environ.pop(PARENT, "")).isdecimal() and os.name == "posix":
        threading.Thread(target=_end_with, args=(int(parent),), daemon=True).start()


def interrupt(number: int, frame: FrameType | None) -> None:
    """As Python's own handler, but an import can swallow the exception or turn it into another."""
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            _end()
        frame = frame.f_back
    raise KeyboardInterrupt


def _unless_interrupted(unraisable: Any) -> None:
    """Python drops an exception in a callback of the garbage collector, and JAX has one."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        _end()
    sys.__unraisablehook__(unraisable)


def _end() -> None:
    os.write(2, b"rgsc: interrupted.\n")
    os._exit(128 + signal.SIGINT)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)
