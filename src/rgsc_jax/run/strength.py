"""A run's strength while it trains: a short match against one fixed opponent."""

import contextlib
from collections.abc import Callable, Iterator

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.play.match import play_match
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.named_players import open_players
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer
from rgsc_jax.play.scores import summarise
from rgsc_jax.settings.schema import Config

Measure = Callable[[Weights], float]
"""From weights on the host to their score against some opponent."""


@contextlib.contextmanager
def sparring(config: Config) -> Iterator[Measure | None]:
    """The measure that `strength.*` asks for. Every snapshot gets the same openings."""
    game, name = make_game(config.game_name), config.strength.opponent
    if name == "none" or game.solo:
        yield None
        return
    settings = MatchSettings(games=config.strength.games, simulations=config.search.simulations)
    policy = NetworkPolicy.of(game, config, settings.simulations, settings.temperature)

    def measure(weights: Weights) -> float:
        learner = DevicePlayer("learner", policy, weights, policy.game_bytes)
        games = play_match(game, learner, opponent, settings.games, config.seed)
        return summarise(list(games)).score

    with contextlib.ExitStack() as stack:
        try:
            name = game.sparring_partner if name == "auto" else name
            specs, _ = parse_players([name], config.game_name)
            (opponent,) = stack.enter_context(open_players(game, specs, settings))
        except UsageError as error:
            raise UsageError(f"--strength.opponent: {error}") from None
        yield measure
