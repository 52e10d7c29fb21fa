"""AlphaZero with Regret-Guided Search Control, wholly in JAX. `__all__` is the whole API."""

from os import PathLike

from rgsc_jax.errors import RunError, UsageError
from rgsc_jax.runs.run import Run, load_run
from rgsc_jax.settings.resolve import configure
from rgsc_jax.settings.schema import Config

__all__ = ["Config", "Run", "RunError", "UsageError", "configure", "load_run", "train"]

# The functions import late because importing Pgx starts JAX, and neither CPU devices nor
# `jax.distributed` can be set up after that.


def train(config: Config, out: str | PathLike[str] | None = None) -> Run:
    """Trains until `config.iterations` are done, resuming whatever `out` already holds."""
    from rgsc_jax import runtime

    runtime.set_up()
    from rgsc_jax.runs import loop

    return loop.train(config, out, loop.Watcher())
