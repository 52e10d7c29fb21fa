"""Which games exist, and how their names are spelt."""

import re
from typing import NamedTuple

from rgsc_jax.errors import UsageError, unknown

GAMES_HELP = (
    "go5 to go19, othello4 to othello16 (even), hex3 to hex19 (hex7-noswap is without swap), "
    "connect4"
)
_SIZES = {"go": range(5, 20), "othello": range(4, 17, 2), "hex": range(3, 20), "connect": (4,)}


class GameName(NamedTuple):
    family: str
    size: int
    noswap: bool = False

    def __str__(self) -> str:
        return f"{self.family}{self.size}{'-noswap' if self.noswap else ''}"

    @property
    def cells(self) -> int:
        return 6 * 7 if self.family == "connect" else self.size**2


ALL_GAMES = (
    *(GameName(family, size) for family, sizes in _SIZES.items() for size in sizes),
    *(GameName("hex", size, noswap=True) for size in _SIZES["hex"]),
)


def parse_game(text: str) -> GameName:
    name = text.strip().lower()
    by_name = {str(game): game for game in ALL_GAMES}
    if name in by_name:
        return by_name[name]
    sized = re.fullmatch(r"(go|othello|hex)([1-9][0-9]{0,8})", name.removesuffix("-noswap"))
    if sized and int(sized[2]) not in _SIZES[sized[1]]:
        family, size, sizes = sized[1], int(sized[2]), _SIZES[sized[1]]
        nearest = min(sizes, key=lambda valid: abs(valid - size))
        even = "an even" if family == "othello" else "a"
        raise UsageError(
            f"there is no game {text!r}: {family} needs {even} size from {sizes[0]} to "
            f"{sizes[-1]}. Did you mean '{family}{nearest}'?"
        )
    raise unknown("game", text, by_name, f"The games are {GAMES_HELP}.")
