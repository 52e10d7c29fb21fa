"""Which games exist, and how their names are spelt."""

import importlib
import re
from typing import Any, NamedTuple

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError, unknown

GAMES_HELP = (
    "go5 to go19 (go9-komi6.5 has another komi than 7.5), othello4 to othello16 (even), "
    "hex3 to hex19 (hex7-noswap is without swap), "
    "gomoku5 to gomoku19, connect4, pgx:ID such as pgx:chess, or your own as FILE.py:CLASS; "
    "for MuZero also pacman, and minatar-breakout, -asterix, -freeway, -seaquest, -space_invaders"
)
KOMI = 7.5
_SIZES = {
    "go": range(5, 20),
    "othello": range(4, 17, 2),
    "hex": range(3, 20),
    "gomoku": range(5, 20),
    "connect": (4,),
}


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
_MINATAR = ("asterix", "breakout", "freeway", "seaquest", "space_invaders")
_SOLO_CELLS = {f"minatar-{name}": 10 * 10 for name in _MINATAR} | {"pacman": 31 * 28}
_ALIASES = {
    **{f"pgx:minatar-{name}": f"minatar-{name}" for name in _MINATAR},
    "minatar-space-invaders": "minatar-space_invaders",
    "pgx:connect_four": "connect4",
    "pgx:go_9x9": "go9",
    "pgx:go_19x19": "go19",
    "pgx:hex": "hex11",
    "pgx:othello": "othello8",
}
_PGX_REFUSED = {
    "2048": "has one player",
    "backgammon": "has dice",
    "kuhn_poker|leduc_holdem|.*mahjong|bridge_bidding": "has hidden information",
}


class GameName(NamedTuple):
    family: str
    size: int = 0
    noswap: bool = False
    source: str = ""  # Pgx's id, a one-player game's name, or a user's class
    komi: float = KOMI

    def __str__(self) -> str:
        if self.source:
            return f"pgx:{self.source}" if self.family == "pgx" else self.source
        komi = "" if self.komi == KOMI else f"-komi{self.komi:g}"
        return f"{self.family}{self.size}{'-noswap' if self.noswap else ''}{komi}"

    @property
    def board(self) -> str:
        """What two games must share for a network of one to play the other."""
        return str(self._replace(komi=KOMI))

    @property
    def solo(self) -> bool:
        """Whether it has one player."""
        return self.family == "solo"

    @property
    def cells(self) -> int:
        if self.solo:
            return _SOLO_CELLS[self.source]
        if self.source:
            facts = self._facts  # without a grid, the length of a game is the best measure
            return facts.cells if facts.cells > 1 else facts.max_plies
        return 6 * 7 if self.family == "connect" else self.size**2

    @property
    def plies(self) -> int:
        """About the length of a board game, and at least half the longest."""
        return -(-self._facts.max_plies // 2) if self.source else self.cells

    @property
    def _facts(self) -> Any:
        if self.family == "pgx":
            return PGX_GAMES[self.source]
        # A user's class is the one fact that settings need from the layer after theirs.
        return importlib.import_module("rgsc_jax.games").make_game(self.source)


ALL_GAMES = (
    *(GameName(family, size) for family, sizes in _SIZES.items() for size in sizes),
    *(GameName("hex", size, noswap=True) for size in _SIZES["hex"]),
    *(GameName("pgx", source=name) for name in PGX_GAMES),
    *(GameName("solo", source=name) for name in _SOLO_CELLS),
)


def parse_game(text: str | type) -> GameName:
    text = plugins.reference_to(text) if isinstance(text, type) else str(text)
    if plugins.is_reference(text):
        return GameName("own", source=plugins.anchored(text))
    name = text.strip().lower()
    if found := re.fullmatch(r"(go[0-9]+)-komi(.*)", name):
        return _with_komi(parse_game(found[1]), found[2])
    name = _ALIASES.get(name, name)
    by_name = {str(game): game for game in ALL_GAMES}
    if name in by_name:
        return by_name[name]
    for pattern, cause in _PGX_REFUSED.items():
        if re.fullmatch(f"pgx:({pattern})", name):
            raise UsageError(
                f"{name} {cause}, and the search needs two players, no chance and nothing hidden. "
                f"Of Pgx's games, choose from {', '.join(f'pgx:{x}' for x in PGX_GAMES)}."
            )
    sized = re.fullmatch(r"(go|othello|hex|gomoku)([1-9][0-9]{0,8})", name.removesuffix("-noswap"))
    if sized and int(sized[2]) not in _SIZES[sized[1]]:
        family, size, sizes = sized[1], int(sized[2]), _SIZES[sized[1]]
        nearest = min(sizes, key=lambda valid: abs(valid - size))
        even = "an even" if family == "othello" else "a"
        raise UsageError(
            f"there is no game {text!r}: {family} needs {even} size from {sizes[0]} to "
            f"{sizes[-1]}. Did you mean '{family}{nearest}'?"
        )
    raise unknown("game", text, by_name, f"The games are {GAMES_HELP}.")


def _with_komi(game: GameName, text: str) -> GameName:
    if not re.fullmatch(r"-?[0-9]{1,3}(\.[05]0*)?", text) or abs(float(text)) >= game.cells:
        raise UsageError(
            f"{game} cannot have the komi {text[:20]!r}. Give a whole or half number between "
            f"-{game.cells} and {game.cells}, as in {game}-komi6.5."
        )
    return game._replace(komi=float(text) + 0.0)  # which turns −0 into 0
