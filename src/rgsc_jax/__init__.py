"""AlphaZero with Regret-Guided Search Control, wholly in JAX. `__all__` is the whole API."""

import contextlib
import importlib
from collections.abc import Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any

from rgsc_jax.arena.match_settings import MatchSettings
from rgsc_jax.arena.scores import MatchResult, Played, summarise
from rgsc_jax.base import plugins
from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.players.names import parse_network, parse_players
from rgsc_jax.runs.run import Run, load_run
from rgsc_jax.settings.resolve import configure
from rgsc_jax.settings.schema import Config

if TYPE_CHECKING:
    from rgsc_jax.control.interface import SearchControl
    from rgsc_jax.games.env import BoardEnv, Turn
    from rgsc_jax.games.game import Game
    from rgsc_jax.games.openings import Opening
    from rgsc_jax.players.trained_agent import TrainedAgent

__all__ = [
    "BoardEnv",
    "Config",
    "Game",
    "MatchResult",
    "Opening",
    "Run",
    "RunError",
    "SearchControl",
    "Turn",
    "UsageError",
    "configure",
    "load_agent",
    "load_run",
    "match",
    "train",
]

# All below imports late because importing Pgx starts JAX, and neither CPU devices nor
# `jax.distributed` can be set up after that.
_LATE = {
    "BoardEnv": "games.env",
    "Game": "games.game",
    "Opening": "games.openings",
    "SearchControl": "control.interface",
    "Turn": "games.env",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'rgsc_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rgsc_jax.{_LATE[name]}"), name)


@contextlib.contextmanager
def _fresh_call() -> Iterator[None]:
    """With the users' files as they are now, and in 32 bits whatever the caller computes in."""
    import jax

    plugins.forget_edited_files()
    with jax.enable_x64(False):
        yield


@_fresh_call()
def train(config: Config, out: str | PathLike[str] | None = None) -> Run:
    """Trains until `config.iterations` are done, resuming whatever `out` already holds.

    After `jax.distributed.initialize()`, call it in every process.
    """
    from rgsc_jax.arena.strength import sparring
    from rgsc_jax.runs import loop
    from rgsc_jax.settings.request import Request

    return loop.train(Request.of(config), out, loop.Watcher(), sparring)


@_fresh_call()
def load_agent(player: str | PathLike[str], game: str | type | None = None) -> "TrainedAgent":
    """A trained network to ask: a run, "DIR@ITERATION", or "reference" with a `game`."""
    snapshot, name = parse_network(player, game)
    from rgsc_jax.players.trained_agent import TrainedAgent

    return TrainedAgent(snapshot, name)


@_fresh_call()
def match(
    first: str | PathLike[str],
    second: str | PathLike[str],
    *,
    game: str | type | None = None,
    games: int = 200,
    simulations: int | None = None,
    seed: int = 0,
    contempt: int = 0,
) -> MatchResult:
    """Plays a match, as `rgsc match` does. A player is a name like "uct:100", or a run."""
    settings = MatchSettings(games=games, simulations=simulations, seed=seed, contempt=contempt)
    specs, name = parse_players([first, second], game)
    from rgsc_jax.arena.named_players import open_players, play_recorded
    from rgsc_jax.games import make_game

    finished: list[Played] = []
    with open_players(make_game(name), specs, settings) as players:
        try:
            finished.extend(play_recorded(make_game(name), players, settings, sgf=None))
        except RunError as error:
            error.result = summarise(finished, str(error)) if finished else None
            raise
    return summarise(finished)
