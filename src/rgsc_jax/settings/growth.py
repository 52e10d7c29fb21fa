"""A run that grows: the setting `grow`, which names its smaller boards, and the run on each.

`grow` is written as sizes, "5,7". A run stores it with each board's iterations, "5:20,7:20", so
that extending the run adds only to its last board.
"""

import dataclasses
import re

from rgsc_jax.base import UsageError
from rgsc_jax.games import parse_game
from rgsc_jax.settings.schema import Config

NONE = "none"
Boards = dict[int, int]
"""By size, the iterations on each smaller board, or 0 where that is not settled yet."""


def parse_boards(text: str) -> Boards:
    if text.strip().lower() in (NONE, ""):
        return {}
    words = re.split(r"\s*,\s*|\s+", text.strip(" []"))
    found = [re.fullmatch(r"([0-9]{1,2})(?::([1-9][0-9]{0,6}))?", word) for word in words]
    boards = {int(x[1]): int(x[2] or 0) for x in found if x}
    rising = len(boards) == len(words) and list(boards) == sorted(boards)
    if not rising or any(boards.values()) != all(boards.values()):
        raise UsageError(
            f"grow cannot be {text[:40]!r}. Give rising sizes such as 5,7, or each with its "
            "iterations such as 5:20,7:30, or none."
        )
    return boards


def boards_text(boards: Boards) -> str:
    return ",".join(f"{size}:{n}" if n else str(size) for size, n in boards.items()) or NONE


def settled(config: Config) -> Config:
    """Unless it says otherwise, every board has as many iterations."""
    boards = parse_boards(config.grow)
    each = config.iterations // (len(boards) + 1)
    return dataclasses.replace(config, grow=boards_text({k: n or each for k, n in boards.items()}))


def grown_after(config: Config) -> int:
    """The iterations that come before the run's own board."""
    return sum(parse_boards(config.grow).values())


def at_iteration(config: Config, iteration: int) -> Config:
    """The settings of that iteration, as those of a run that does not grow."""
    game, last = config.game, 0
    for size, count in parse_boards(config.grow).items():
        if iteration <= (last := last + count):
            game = parse_game(game).at_size(size)
            break
    return dataclasses.replace(config, game=game, grow=NONE)


def work_left(config: Config, iteration: int) -> float:
    """In iterations on the board of that one, each board's counted by its cells."""
    last, counts = 0, {}
    for size, count in parse_boards(config.grow).items():
        if iteration <= (last := last + count):
            counts[size] = min(count, last - iteration)
    counts[parse_game(config.game).size or 1] = config.iterations - max(last, iteration)
    return sum(count * size**2 for size, count in counts.items()) / min(counts) ** 2


def on_board_of(config: Config, game: str) -> Config:
    """The settings with which a run's network plays `game`, which may be of another size."""
    own = parse_game(config.game)
    if not own.has_sizes or own.size == (other := parse_game(game)).size:
        return config
    komi = own.komi if abs(own.komi) < other.size**2 else other.komi
    return dataclasses.replace(config, game=str(other._replace(komi=komi)), grow=NONE)


def check_plays(config: Config, game: str, run: object) -> None:
    """Refuses a game that the network of that `run` does not fit."""
    own, other = parse_game(config.game_name), parse_game(game)
    if own.board == other.board or (own.kind == other.kind and config.network.any_size):
        return
    why = "Its network fits only that size" if own.kind == other.kind else "That is another game"
    raise UsageError(f"the games differ: {run} was trained on {own}, not on {other}. {why}.")
