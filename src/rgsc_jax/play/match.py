"""A match: pairs of games from shared openings with the colours exchanged, or games at odds."""

from collections.abc import Iterator

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import BLACK, Game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.games.records.results import read_result
from rgsc_jax.play.odds import Odds
from rgsc_jax.play.openings import random_openings
from rgsc_jax.play.players.player import RESIGN, Player
from rgsc_jax.play.scores import Played


def play_match(
    game: Game,
    first: Player,
    second: Player,
    games: int,
    seed: int,
    opening_plies: int | None = None,
    odds: Odds | None = None,
) -> Iterator[Played]:
    """Yields each game as soon as it can, partners next to each other."""
    rng, start = np.random.default_rng(seed), odds or Odds()
    origin = start.referee(game, np.zeros((1, 0), int))
    if game.has_chance and opening_plies:
        raise UsageError(f"chance varies the games of {game.name}. Leave out --opening-plies.")
    if game.has_chance:  # in place of an opening, a pair shares the key of its chance
        openings = rng.integers(2**32, size=(games // 2, 2), dtype=np.uint32)
    else:
        openings = random_openings(origin, games if odds else games // 2, opening_plies, rng)
    batch = min(first.batch_limit, second.batch_limit)

    def play(some: np.ndarray, as_black: bool) -> list[Played]:
        players = (first, second) if as_black else (second, first)
        if game.has_chance:
            return _play_out(Referee(game, len(some), keys=some), players, 0, as_black, rng)
        return _play_out(start.referee(game, some), players, some.shape[1], as_black, rng)

    for index in range(0, len(openings), batch):
        some = openings[index : index + batch]
        if odds:
            yield from play(some, origin.colour == BLACK)
            continue
        as_black = play(some, True)
        yield as_black[0]  # an outside engine may not survive its next game
        as_white = play(some, False)
        yield as_white[0]
        for pair in zip(as_black[1:], as_white[1:], strict=True):
            yield from pair


def _play_out(
    referee: Referee,
    players: tuple[Player, Player],
    opening_plies: int,
    first_is_black: bool,
    rng: np.random.Generator,
) -> list[Played]:
    resigned, colour = np.zeros_like(referee.ended), referee.colour
    while not referee.ended.all():
        due = (referee.colours == colour) & ~referee.ended  # an extra turn puts a game out of step
        if due.any():
            actions = players[colour].move(referee, rng)
            resigns = (actions == RESIGN) & due
            referee.black_rewards[resigns] = -1 if colour == BLACK else 1
            referee.ended |= resigns
            resigned |= resigns
            referee.play(actions, waiting=~due)
        colour = 1 - colour
    dispute = None if resigned.any() else _dispute(referee, players)
    for player in players:
        player.game_ended()
    return [
        Played(
            moves=tuple(line),
            opening_plies=opening_plies,
            first_is_black=first_is_black,
            black_reward=float(referee.black_rewards[index]),
            stones=tuple(referee.stones[index].ravel().tolist()),
            resigned=bool(resigned[index]),
            movers=tuple(referee.movers[index]),
            set_up=referee.set_up,
            dispute=dispute,
        )
        for index, line in enumerate(referee.lines)
    ]


def _dispute(referee: Referee, players: tuple[Player, Player]) -> str | None:
    """Only an engine counts for itself, and it plays one game at a time."""
    for player in players:
        text = player.own_count(referee)
        result = read_result(text or "")
        if result and result[0] != referee.black_rewards[0]:
            return f"{player.name} counts {text}"
    return None
