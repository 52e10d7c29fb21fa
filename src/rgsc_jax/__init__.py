"""AlphaZero with Regret-Guided Search Control, wholly in JAX.

The API is `__all__`, together with `rgsc_jax.core`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rgsc_jax.api import iterate, load_agent, match, train
    from rgsc_jax.base.errors import RunError, UsageError
    from rgsc_jax.games.env import BoardEnv, Turn
    from rgsc_jax.games.game import Game
    from rgsc_jax.games.openings import Opening
    from rgsc_jax.methods.interface import SearchControl
    from rgsc_jax.methods.rgsc import Rgsc
    from rgsc_jax.networks.heads import Head
    from rgsc_jax.play.scores import MatchResult
    from rgsc_jax.settings.schema import Config
    from rgsc_jax.store.config_file import configure
    from rgsc_jax.store.run import Run, load_run

__all__ = [
    "BoardEnv", "Config", "Game", "Head", "MatchResult", "Opening", "Rgsc", "Run", "RunError",
    "SearchControl", "Turn", "UsageError",
    "configure", "iterate", "load_agent", "load_run", "match", "train",
]  # fmt: skip

# A name is imported when it is first used. Importing Pgx starts JAX, after which neither CPU
# devices nor `jax.distributed` can be set up, and `rgsc_jax.core` needs none of these.
_HOMES = {
    "api": "iterate load_agent match train",
    "base.errors": "RunError UsageError",
    "games.env": "BoardEnv Turn",
    "games.game": "Game",
    "games.openings": "Opening",
    "methods.interface": "SearchControl",
    "methods.rgsc": "Rgsc",
    "networks.heads": "Head",
    "play.scores": "MatchResult",
    "store.config_file": "configure",
    "settings.schema": "Config",
    "store.run": "Run load_run",
}


def __getattr__(name: str) -> Any:
    for module in (module for module, names in _HOMES.items() if name in names.split()):
        return getattr(importlib.import_module(f"rgsc_jax.{module}"), name)
    raise AttributeError(f"module 'rgsc_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
