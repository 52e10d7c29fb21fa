"""Turns SIGTERM and Ctrl-C into a request that the training loop answers between iterations."""

import contextlib
import os
import signal
import threading
from types import FrameType
from typing import Any

from rgsc_jax.base import interrupts, processes

_NOTICE = b"\nrgsc: stopping once this iteration is saved. A second Ctrl-C gives it up.\n"
_UNCLAIMED = (signal.SIG_DFL, signal.default_int_handler, interrupts.interrupt)


class StopRequests(contextlib.AbstractContextManager):
    def __init__(self, owns_process: bool = False) -> None:
        self._owns_process, self._received = owns_process, 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # A signal that the caller handles or ignores stays the caller's.
                if signal.getsignal(number) in _UNCLAIMED:
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *details: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def agreed(self) -> int:
        """The signal that any process has received, or 0. All get the same answer."""
        return max(processes.gather(self._received))

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if not self._received:
            self._received = number
            with contextlib.suppress(OSError):  # `print` is not safe in a handler
                os.write(2, _NOTICE)
        # Python would wait for the device at exit. Schedulers repeat SIGTERM, so it is not final.
        if signal.SIGINT in self._previous:
            again = signal.SIG_DFL if self._owns_process else signal.default_int_handler
            signal.signal(signal.SIGINT, again)
