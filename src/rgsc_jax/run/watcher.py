"""The callbacks through which a run reports its progress."""

from typing import Any

from rgsc_jax.base import processes
from rgsc_jax.base.errors import warn
from rgsc_jax.settings.schema import Config
from rgsc_jax.store.run import Run, Snapshot
from rgsc_jax.training.log import Metrics


class Watcher:
    """Is told, in the leading process, how a run goes. This one only passes on warnings."""

    owns_process = False
    """Whether a second Ctrl-C may end the process, which in a notebook is the user's kernel."""

    def told(self, text: str) -> None:
        """News of what a run begins with: records, or positions."""

    def opened(self, run: Run, iteration: int, devices: list[Any]) -> None:
        """The directory is ours, and holds `iteration` iterations. Compiling comes next."""

    def warming_up(self, source: Snapshot) -> None:
        """Fine-tuning begins."""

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
