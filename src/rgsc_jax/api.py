"""The functions of the Python API. They import JAX only when they are called."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rgsc_jax.base import RunError, as_path, plugins, trust
from rgsc_jax.games import make_game
from rgsc_jax.play.players.names import MatchSettings, parse_network, parse_players
from rgsc_jax.play.scores import MatchResult, Played, summarise
from rgsc_jax.settings import Config
from rgsc_jax.settings.request import Request
from rgsc_jax.store import Run
from rgsc_jax.store.directory import default_path

if TYPE_CHECKING:
    from rgsc_jax.play.players.trained_agent import TrainedAgent

Place = str | PathLike[str]
_loops: weakref.WeakValueDictionary[Path, Generator] = weakref.WeakValueDictionary()


@contextlib.contextmanager
def _fresh_call() -> Iterator[None]:
    """With the users' files as they are now, and in 32 bits whatever the caller computes in."""
    import jax

    plugins.forget_edited_files()
    with jax.enable_x64(False):
        yield


def _released(config: Config, out: Place | None) -> Path:
    """The run's directory, once any loop of `iterate` that was left open there has let go."""
    path = default_path(config) if out is None else as_path(out)
    if loop := _loops.pop(path.resolve(), None):
        loop.close()
    return path


@_fresh_call()
def train(config: Config, out: Place | None = None) -> Run:
    """Trains until `config.iterations` are done. In a cluster, call it in every process.

    Args:
        config: From `configure`.
        out: The run's directory, by default under `runs/`. A run that is there is resumed.

    Returns:
        The finished run.

    Example:
        print(train(config, "runs/demo").metrics[-1]["loss_value"])
    """
    from rgsc_jax.run import loop
    from rgsc_jax.run.watcher import Watcher

    _released(config, out)
    return loop.train(Request.of(config), out, Watcher())


@dataclass(frozen=True)
class Iteration:
    """What `iterate` yields. It stays as it is while training goes on."""

    metrics: dict[str, Any]  # this iteration's line of `metrics.jsonl`
    _config: Config = field(repr=False)
    _weights: Any = field(repr=False)

    @functools.cached_property
    def agent(self) -> "TrainedAgent":
        """The network after this iteration, as `load_agent` gives it."""
        from rgsc_jax.play.players.trained_agent import TrainedAgent

        return TrainedAgent(self._config, self._weights, self._config.game_name)


def iterate(config: Config, out: Place | None = None) -> Iterator[Iteration]:
    """Trains as `train` does, and pauses after each iteration.

    Leaving the loop saves a checkpoint and a snapshot, and the same call then goes on exactly.

    Args:
        config: From `configure`.
        out: As for `train`.

    Yields:
        The iteration's `metrics`, and the `agent` as it then is.

    Example:
        for step in iterate(config, "runs/demo"):
            if step.agent.evaluate([[]]).value[0] > 0.9:
                break
    """
    path = _released(config, out)
    loop = _loops[path.resolve()] = _iterations(config, out)
    return loop


def _iterations(config: Config, out: Place | None) -> Generator[Iteration, None, None]:
    import jax

    from rgsc_jax.run.loop import Training
    from rgsc_jax.run.watcher import Watcher

    with contextlib.ExitStack() as stack:
        with _fresh_call():
            training = Training(Request.of(config), out, Watcher(), stack)
        # Orbax needs threads, and by the time that `atexit` runs, none can start.
        threading._register_atexit(_close_loops)  # type: ignore[attr-defined]
        while True:
            # Between iterations, Ctrl-C and JAX's precision are the caller's again.
            with jax.enable_x64(False), training.stop:
                metrics = training.step()
            training.stop_if_asked()
            if not metrics:
                return
            try:
                yield Iteration(metrics, training.config, training.weights)
            except GeneratorExit:
                with jax.enable_x64(False):
                    training.save(snapshot=True)
                return


def _close_loops() -> None:
    """Saves those that a script has left open."""
    for loop in list(_loops.values()):
        if not loop.gi_running:  # type: ignore[attr-defined]
            loop.close()


@_fresh_call()
def load_agent(player: Place, game: str | type | None = None) -> "TrainedAgent":
    """Loads a trained network.

    Args:
        player: A run, "DIR@ITERATION", or "reference".
        game: Needed for "reference". It may be another size than the network was trained on.

    Returns:
        An agent that can `evaluate`, `search` and `act`.

    Example:
        print(load_agent("reference", game="hex5").evaluate([["c3"]]).value)
    """
    trust.named.update(plugins.code_in([game]))
    snapshot, name = parse_network(player, game)
    from rgsc_jax.play.players.trained_agent import TrainedAgent
    from rgsc_jax.store.snapshots import load_weights

    return TrainedAgent(snapshot.run.config, load_weights(snapshot), name)


@_fresh_call()
def match(
    first: Place,
    second: Place,
    *,
    game: str | type | None = None,
    games: int = 200,
    simulations: int | None = None,
    seed: int = 0,
    contempt: int = 0,
) -> MatchResult:
    """Plays a match, in pairs of games with the colours exchanged.

    Args:
        first: A run, or a name such as "uct:100".
        second: Its opponent.
        game: Needed if neither player is a run.
        games: An even number.
        simulations: For each move of a network. 0 is no search, and the default is as in training.
        seed: Of the openings, and of every random choice.
        contempt: As `search.contempt`, for the first player.

    Returns:
        The result, from the first player's side.

    Example:
        print(match(run, "random", games=20).score)
    """
    settings = MatchSettings(games=games, simulations=simulations, seed=seed, contempt=contempt)
    trust.named.update(plugins.code_in([first, second, game]))
    specs, name = parse_players([first, second], game)
    from rgsc_jax.play.named_players import open_players, play_recorded

    finished: list[Played] = []
    with open_players(make_game(name), specs, settings) as players:
        try:
            finished.extend(x.brief() for x in play_recorded(make_game(name), players, settings))
        except RunError as error:
            error.result = summarise(finished, str(error)) if finished else None
            raise
    return summarise(finished)
