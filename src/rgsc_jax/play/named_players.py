"""Makes players from their names, and plays a match between them."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path, make_directory
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.sgf_reader import check_has_sgf
from rgsc_jax.play.gtp.client import GtpPlayer
from rgsc_jax.play.match import play_match
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.odds import Origins, handicap_start, recorded_starts
from rgsc_jax.play.players.alphabeta import AlphaBeta
from rgsc_jax.play.players.names import Spec
from rgsc_jax.play.players.player import DevicePlayer, Player, random_policy
from rgsc_jax.play.players.solver import SolverPlayer
from rgsc_jax.play.players.uct import Uct
from rgsc_jax.play.returns import ReturnSummary, play_episodes, summarise_episodes
from rgsc_jax.play.saved_games import save_sgf
from rgsc_jax.play.scores import Played
from rgsc_jax.search.search import tree_bytes
from rgsc_jax.settings.schema import flag
from rgsc_jax.store.run import Snapshot


@contextlib.contextmanager
def open_players(
    game: Game, specs: Sequence[Spec], settings: MatchSettings
) -> Iterator[list[Player]]:
    """The players, whose processes end with the block however that ends."""
    simulations = settings.simulations_for(specs)
    for name in ("contempt", "rollout_weight"):
        if getattr(settings, name) and not (isinstance(specs[0], Snapshot) and simulations):
            advice = "Put a run that searches first."
            raise UsageError(f"{flag(name)} changes the first player's search. {advice}")
    with contextlib.ExitStack() as stack:
        made = (_make(game, x, simulations, settings, i == 0) for i, x in enumerate(specs))
        yield [stack.enter_context(contextlib.closing(player)) for player in made]


def _make(game: Game, spec: Spec, simulations: int, settings: MatchSettings, first: bool) -> Player:
    if isinstance(spec, Snapshot):
        # Flax and Orbax take seconds to import, and only this player needs them.
        from rgsc_jax.play.players.network import NetworkPlayer

        # The other side searches with plain PUCT, so that contempt is the only difference.
        contempt = settings.contempt * first if settings.contempt else None
        rollouts = settings.rollout_weight if first else None
        return NetworkPlayer(game, spec, simulations, settings.temperature, contempt, rollouts)
    match spec.kind:
        case "uct":
            level = int(spec.argument)
            return DevicePlayer(str(spec), Uct(game, level), game_bytes=tree_bytes(game, level))
        case "alphabeta" if game.has_chance:
            raise UsageError(f"alphabeta cannot weigh the chance in {game.name}. Use uct:100.")
        case "alphabeta":
            return DevicePlayer(str(spec), AlphaBeta(game, int(spec.argument)))
        case "solver":
            return SolverPlayer(game)
        case "gtp":
            return GtpPlayer(game, spec.argument, settings.timeout)
        case _:
            return DevicePlayer("random", random_policy)


def play_recorded(
    game: Game, players: Sequence[Player], settings: MatchSettings, sgf: Path | None = None
) -> Iterator[Played]:
    """A match whose games are each saved, if `sgf` is a directory, as soon as they end."""
    (first, second), odds, plies = players, Origins(), settings.opening_plies
    if settings.handicap:
        odds = handicap_start(game, settings.handicap)
    if settings.start:  # random moves would make it another position
        odds, plies = recorded_starts(game, as_path(settings.start), settings.games), plies or 0
    if sgf is not None:
        check_has_sgf(game, "Leave out --sgf.")
        make_directory(sgf, "--sgf")
    for played in play_match(game, first, second, settings.games, settings.seed, plies, odds):
        if sgf is not None:
            save_sgf(sgf, game, played, (first.name, second.name))
        yield played


def mean_return(
    name: str, spec: Spec, settings: MatchSettings, episodes: int, time_limit: int
) -> ReturnSummary:
    """Of a run or the random player, in a one-player game."""
    game = make_game(name)
    with open_players(game, [spec], settings) as (player,):
        assert isinstance(player, DevicePlayer)
        return summarise_episodes(play_episodes(game, player, episodes, settings.seed, time_limit))
