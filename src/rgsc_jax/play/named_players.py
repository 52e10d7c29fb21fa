"""Makes players from their names, and plays a match between them."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rgsc_jax.base import UsageError, as_path, make_directory, write_atomically
from rgsc_jax.games import make_game, records
from rgsc_jax.games.game import Game
from rgsc_jax.play.duels import ReturnSummary, play_episodes
from rgsc_jax.play.engines.gtp_client import GtpPlayer
from rgsc_jax.play.engines.uci_client import UciPlayer
from rgsc_jax.play.match import Origin, Origins, handicap_start, play_match, recorded_starts
from rgsc_jax.play.players.classic import AlphaBeta, Uct
from rgsc_jax.play.players.names import MatchSettings, Spec
from rgsc_jax.play.players.player import DevicePlayer, Player, SolverPlayer, random_policy
from rgsc_jax.play.scores import Played
from rgsc_jax.search.search import tree_bytes
from rgsc_jax.settings import flag
from rgsc_jax.store import Snapshot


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
        case "uci":
            return UciPlayer(game, spec.argument, settings.timeout)
        case _:
            return DevicePlayer("random", random_policy)


def play_recorded(
    game: Game, players: Sequence[Player], settings: MatchSettings, folder: Path | None = None
) -> Iterator[Played]:
    """A match whose games are each saved in the `folder` as soon as they end."""
    (first, second), odds, plies = players, Origins(), settings.opening_plies
    if settings.handicap:
        odds = handicap_start(game, settings.handicap)
    if settings.fen:  # random moves would make it another position
        odds, plies = Origins((Origin(records.SetUp(fen=settings.fen)),), True), plies or 0
        if records.Referee(game, 1, odds.places[0].set_up).ended[0]:
            raise UsageError("the game is over in that position, so no match can start from it.")
    if settings.start:
        odds, plies = recorded_starts(game, as_path(settings.start), settings.games), plies or 0
    if folder is not None:
        records.check_has_records(game, "Leave out --sgf.")
        make_directory(folder, f"--{game.notation.records}")
    for played in play_match(game, first, second, settings.games, settings.seed, plies, odds):
        if folder is not None:
            save_record(folder, game, played, (first.name, second.name))
        yield played


def save_record(folder: Path, game: Game, played: Played, names: tuple[str, str]) -> None:
    """As the next numbered file, so that an earlier match's games stay."""
    numbers = (path.stem.removeprefix("game-") for path in folder.glob("game-*"))
    number = 1 + max((int(text) for text in numbers if text.isdecimal()), default=0)
    path = folder / f"game-{number:04}.{game.notation.records}"
    write_atomically(path, to_record(game, played, names))


def result_of(game: Game, played: Played) -> str:
    if played.resigned:
        return "B+R" if played.black_reward > 0 else "W+R"
    stones = np.reshape(played.stones, game.board_shape)
    return records.result_text(game, stones, played.black_reward, played.set_up.komi)


def to_record(game: Game, played: Played, names: tuple[str, str]) -> str:
    """`names` are those of the match's first and second player."""
    black, white = names if played.first_is_black else names[::-1]
    comment = f"{game.name}; {played.opening_plies} plies of the opening are random"
    comment += f"; {played.dispute}" if played.dispute else ""
    properties = {"PB": black, "PW": white, "GC": comment}
    properties["RE"] = "?" if played.dispute else result_of(game, played)
    moves = records.Moves(played.moves, played.movers, played.set_up, played.names)
    return records.write_record(game, moves, properties)


def mean_return(
    name: str, spec: Spec, settings: MatchSettings, episodes: int, time_limit: int
) -> ReturnSummary:
    """Of a run or the random player, in a one-player game."""
    game = make_game(name)
    with open_players(game, [spec], settings) as (player,):
        assert isinstance(player, DevicePlayer)
        return play_episodes(game, player, episodes, settings.seed, time_limit)
