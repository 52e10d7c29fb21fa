"""What is known of our games without building them. Free of JAX."""

from typing import NamedTuple

KOMI = 7.5
ENDLESS = 2**31 - 1  # the `max_plies` of a game whose episodes may be of any length


class Facts(NamedTuple):
    """What settings need to know of a game. Our own games are built from these."""

    num_players: int
    cells: int
    max_plies: int
    has_chance: bool = False  # or one player


class PgxFacts(NamedTuple):
    cells: int
    max_plies: int
    pieces: int  # planes of the mover's pieces, which come first
    opponent: int  # the first of as many planes of the opponent's
    position_planes: int
    real_planes: tuple[int, ...] = ()


PGX_GAMES = {
    "animal_shogi": PgxFacts(12, 256, 5, 5, 22, (193,)),
    "chess": PgxFacts(64, 512, 6, 6, 12, (113, 118)),
    "gardner_chess": PgxFacts(25, 256, 6, 6, 12, (113, 114)),
    "shogi": PgxFacts(81, 512, 14, 31, 119),
    "tic_tac_toe": PgxFacts(9, 9, 1, 1, 2),
}
MINATAR = ("asterix", "breakout", "freeway", "seaquest", "space_invaders")
WITH_CHANCE = {
    **{f"minatar-{name}": Facts(1, 10 * 10, ENDLESS, True) for name in MINATAR},
    "pacman": Facts(1, 31 * 28, ENDLESS, True),
    "pgx:2048": Facts(1, 4 * 4, ENDLESS, True),
    "pgx:backgammon": Facts(2, 1, 4000, True),
}


def board_facts(family: str, size: int, noswap: bool = False) -> Facts:
    """Of Go, Othello, Hex or Gomoku."""
    cells = size**2
    # In Othello every disc but the first may come after a pass.
    longest = {"go": 2 * cells, "othello": 2 * (cells - 4) - 1, "hex": cells + 1 - noswap}
    return Facts(2, cells, longest.get(family, cells))


def board_name(family: str, size: int, noswap: bool = False, komi: float = KOMI) -> str:
    return f"{family}{size}{'-noswap' * noswap}" + ("" if komi == KOMI else f"-komi{komi:g}")
