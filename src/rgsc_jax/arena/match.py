"""A match: pairs of games from shared openings, with the colours exchanged."""

from collections.abc import Iterator

import numpy as np

from rgsc_jax.arena.openings import random_openings
from rgsc_jax.arena.scores import Played
from rgsc_jax.games.game import BLACK, Game
from rgsc_jax.players.player import RESIGN, Player
from rgsc_jax.records.referee import Referee


def play_match(
    game: Game,
    first: Player,
    second: Player,
    games: int,
    seed: int,
    opening_plies: int | None = None,
) -> Iterator[Played]:
    """Yields each game as soon as it can, partners next to each other."""
    rng = np.random.default_rng(seed)
    openings = random_openings(game, games // 2, opening_plies, rng)
    batch = min(first.batch_limit, second.batch_limit)
    for start in range(0, len(openings), batch):
        some = openings[start : start + batch]
        as_black = _play_out(game, (first, second), some, True, rng)
        yield as_black[0]  # an outside engine may not survive its next game
        as_white = _play_out(game, (second, first), some, False, rng)
        yield as_white[0]
        for pair in zip(as_black[1:], as_white[1:], strict=True):
            yield from pair


def _play_out(
    game: Game,
    players: tuple[Player, Player],
    openings: np.ndarray,
    first_is_black: bool,
    rng: np.random.Generator,
) -> list[Played]:
    referee = Referee.after(game, openings.tolist())
    resigned = np.zeros(len(openings), bool)
    while not referee.ended.all():
        actions = players[referee.colour].move(referee, rng)
        resigns = (actions == RESIGN) & ~referee.ended
        referee.black_rewards[resigns] = -1 if referee.colour == BLACK else 1
        referee.ended |= resigns
        resigned |= resigns
        referee.play(actions)
    for player in players:
        player.game_ended()
    boards = referee.stones.reshape(len(openings), -1).tolist()
    facts = zip(
        referee.lines, referee.black_rewards.tolist(), boards, resigned.tolist(), strict=True
    )
    return [
        Played(tuple(line), openings.shape[1], first_is_black, reward, tuple(board), gave_up)
        for line, reward, board, gave_up in facts
    ]
