"""A run's strength while it trains: a short match against one fixed opponent."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.games import make_game
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.match import play_match
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.named_players import open_players
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer
from rgsc_jax.play.scores import summarise
from rgsc_jax.settings.schema import Config

Measure = Callable[[Weights], dict[str, float | None]]
"""From weights on the host to their metrics."""


def describe_sparring(config: Config) -> str:
    name = config.strength.opponent
    name = make_game(config.game_name).sparring_partner if name == "auto" else name
    opponent = "the opponent that it had" if name == "none" else name
    return f"in {config.strength.games} games against {opponent}"


@contextlib.contextmanager
def sparring(config: Config, warn: Callable[[str], None]) -> Iterator[Measure | None]:
    """The measure that `strength.*` asks for. Every snapshot gets the same openings.

    It is always on the run's last board, so that a run that grows has one curve. Every process
    plays the match, so that none waits long in a collective for another.
    """
    game, name = make_game(config.game_name), config.strength.opponent
    if name == "none" or game.solo:
        yield None
        return
    settings = MatchSettings(games=config.strength.games, simulations=config.search.simulations)
    policy = NetworkPolicy.of(game, config, settings.simulations, settings.temperature)

    def measure(weights: Weights) -> dict[str, float | None]:
        started, found = time.perf_counter(), dict[str, float | None](strength=None)
        learner = DevicePlayer("learner", policy, weights, policy.game_bytes)
        try:
            games = play_match(game, learner, opponent, settings.games, config.seed)
            x = summarise(list(games))
            found = {
                "strength": x.score,
                "strength_low": x.score_low,
                "strength_high": x.score_high,
            }
        except (RunError, UsageError) as error:  # a match that fails must not cost the run
            warn(f"this snapshot's strength is not known: {error}")
        return found | {"strength_seconds": time.perf_counter() - started}

    with contextlib.ExitStack() as stack:
        try:
            name = game.sparring_partner if name == "auto" else name
            specs, _ = parse_players([name], config.game_name)
            (opponent,) = stack.enter_context(open_players(game, specs, settings))
        except UsageError as error:
            raise UsageError(f"--strength.opponent: {error}") from None
        yield measure
