"""How a run and its caller hear each other: callbacks for progress, and signals to stop."""

import contextlib
import os
import signal
import threading
from types import FrameType
from typing import Any

from rgsc_jax.base import interrupts, processes
from rgsc_jax.base.errors import warn
from rgsc_jax.settings import Config
from rgsc_jax.store import Run
from rgsc_jax.training.log import Metrics

_NOTICE = b"\nrgsc: stopping once this iteration is saved. A second Ctrl-C gives it up.\n"
_UNCLAIMED = (signal.SIG_DFL, signal.default_int_handler, interrupts.interrupt)


class Watcher:
    """Is told, in the leading process, how a run goes. This one only passes on warnings."""

    owns_process = False
    """Whether a second Ctrl-C may end the process, which in a notebook is the user's kernel."""

    def told(self, text: str) -> None:
        """News of what a run begins with: records, positions, or a trained network."""

    def opened(self, run: Run, iteration: int, devices: list[Any], timed: bool) -> None:
        """The directory is ours, and holds `iteration` iterations. `timed`: by `--minutes`."""

    def growing(self, game: str) -> None:
        """The run goes on to a larger board. Compiling comes next."""

    def compiled(self, iteration: int) -> None:
        """Training goes on after `iteration`."""

    def planned(self, config: Config, final: bool) -> None:
        """With `--minutes`, the number of iterations has been estimated again."""

    def playing(self, share: float) -> None:
        """That share of an iteration's self-play is done."""

    def iterated(self, metrics: Metrics) -> None:
        """An iteration is done, and its metrics are stored."""

    def saved(self, metrics: Metrics) -> None:
        """That iteration is safe, and will not be done again."""

    def warned(self, text: str) -> None:
        if processes.is_leader():
            warn(text)


class StopRequests(contextlib.AbstractContextManager):
    """Turns SIGTERM and Ctrl-C into a request that the loop answers between iterations."""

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
