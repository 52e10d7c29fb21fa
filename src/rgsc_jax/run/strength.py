"""A run's two measures as it trains: its strength against one opponent, and its progress in Elo.

A fixed opponent tells nothing while it is far stronger or far weaker. So for progress, each
snapshot plays an earlier one, the anchor, and becomes the anchor once it is clearly the better.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from rgsc_jax.base import RunError, UsageError
from rgsc_jax.games import make_game, parse_game
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.duels import Duel, Terms, play_pairs
from rgsc_jax.play.match import play_match
from rgsc_jax.play.named_players import open_players
from rgsc_jax.play.players.names import MatchSettings, parse_players
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.scores import Evidence, elo, paired_interval, summarise
from rgsc_jax.settings import Config
from rgsc_jax.store import Run, Snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_network
from rgsc_jax.training.log import Metrics

Measure = Callable[[Weights], dict[str, float | None]]  # from weights on the host to their metrics
_PAIRS = 64
_CLEARLY_BETTER = 0.75
_SHARE = 0.06  # the most evaluations of the network that it takes, for each one of self-play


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
        try:
            games = play_match(game, policy.player(weights), opponent, settings.games, config.seed)
            x = summarise(list(games))
            found.update(strength=x.score, strength_low=x.score_low, strength_high=x.score_high)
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


class Progress:
    def __init__(self, run: Run, iteration: int, weights: Weights, warn: Callable[[str], None]):
        """The `weights` are those of `iteration`, after which training goes on."""
        self._config = config = run.config
        game, network = make_game(config.game_name), make_network(config)
        self._duel = Duel(game, network)
        rows = run.metrics if iteration else []
        known = {x["iteration"]: x for x in rows if "progress" in x and x["iteration"] <= iteration}
        self._latest = max(known, default=0)
        self._anchor = known[self._latest]["progress_anchor"] if known else 0
        try:
            self._weights = load_weights(Snapshot(run, self._anchor)) if iteration else weights
        except (RunError, UsageError, OSError) as error:
            warn(f"progress is measured from iteration {iteration} on: {error}")
            self._anchor, self._weights = self._latest, weights
        base = known.get(self._anchor, {})
        self._elo, self._margin = base.get("progress", 0.0), base.get("progress_margin", 0.0)

    def measure(self, iteration: int, weights: Weights, last: int) -> Metrics:
        """At a snapshot. Before the `last`, one that follows too little work is passed over."""
        config, started = self._config, time.perf_counter()
        searches = (iteration - self._latest) * config.states_per_iteration
        work = searches * (config.search.simulations + 1)
        cost = 2 * _PAIRS * min(parse_game(config.game_name).plies, 200)
        if _SHARE * work < cost and iteration < last and config.preset != "smoke":
            return {}
        count = min(4, max(1, int(_SHARE * work / cost)))
        rng = np.random.default_rng([config.seed, iteration])
        terms = Terms(weights, self._weights, random_plies=0 if config.has_chance else 4)
        keys = rng.integers(2**32, size=(count, _PAIRS, 2), dtype=np.uint32)
        rounds = [play_pairs(self._duel, terms, x) for x in keys]
        points = (np.concatenate([x.result.reshape(2, -1).T for x in rounds]) + 1) / 2
        lines = np.concatenate([np.c_[x.moves, x.own] for x in rounds])
        distinct = len(lines) if config.has_chance else len(np.unique(lines, axis=0))
        match = Evidence(points.tolist(), distinct / len(lines))
        gain, low, high = (elo(x, distinct) for x in (match.score, *paired_interval(match)))
        total, margin = self._elo + gain, math.hypot(self._margin, max(high - gain, gain - low))
        self._latest = iteration
        if points.mean() >= _CLEARLY_BETTER:
            self._anchor, self._weights, self._elo, self._margin = iteration, weights, total, margin
        found = {"progress": total, "progress_margin": margin, "progress_anchor": self._anchor}
        return found | {"progress_seconds": time.perf_counter() - started}
