"""Which games exist, how their names are spelt, and how each is made. It loads without JAX."""

import functools
import importlib.util
import re
from typing import TYPE_CHECKING, NamedTuple

from rgsc_jax.base import UsageError, plugins, unknown
from rgsc_jax.games import facts
from rgsc_jax.games.facts import ENDLESS, KOMI, MINATAR, PGX_GAMES, WITH_CHANCE, Facts, board_facts

if TYPE_CHECKING:
    from rgsc_jax.games.game import Game

GAMES_HELP = (
    "go5 to go19 (go9-komi6.5 has another komi than 7.5), othello4 to othello16 (even), "
    "hex3 to hex19 (hex7-noswap is without swap), "
    "gomoku5 to gomoku19, connect4, pgx:ID such as pgx:chess, or your own as FILE.py:CLASS; "
    "with chance, pgx:backgammon, pgx:2048, pacman, and minatar-breakout, -asterix, -freeway, "
    "-seaquest, -space_invaders"
)
_SIZES = {
    "go": range(5, 20),
    "othello": range(4, 17, 2),
    "hex": range(3, 20),
    "gomoku": range(5, 20),
    "connect": (4,),
}
_ALIASES = {
    **{f"pgx:minatar-{name}": f"minatar-{name}" for name in MINATAR},
    "minatar-space-invaders": "minatar-space_invaders",
    **{name: f"pgx:{name}" for name in ("2048", "backgammon", "chess", "shogi")},
    "pgx:connect_four": "connect4",
    "pgx:go_9x9": "go9",
    "pgx:go_19x19": "go19",
    "pgx:hex": "hex11",
    "pgx:othello": "othello8",
}
_HIDDEN = "pgx:(kuhn_poker|leduc_holdem|.*mahjong|bridge_bidding)"


class GameName(NamedTuple):
    family: str
    size: int = 0
    noswap: bool = False
    source: str = ""  # Pgx's id, the name of a game with chance, or a user's class
    komi: float = KOMI

    def __str__(self) -> str:
        if self.source:
            return f"pgx:{self.source}" if self.family == "pgx" else self.source
        return facts.board_name(self.family, self.size, self.noswap, self.komi)

    @property
    def board(self) -> str:
        """What two games must share for a network of one to play the other."""
        return str(self._replace(komi=KOMI))

    @property
    def sizes(self) -> list[int]:
        return list(_SIZES.get(self.family, ()))

    @property
    def has_sizes(self) -> bool:
        return len(self.sizes) > 1

    @property
    def kind(self) -> str:
        """The same for a network that fits any size."""
        return str(self._replace(komi=KOMI, size=0))

    def at_size(self, size: int) -> str:
        return str(self._replace(size=size))

    @property
    def facts(self) -> Facts:
        match self.family:
            case "own":  # only its class can tell
                game = make_game(self.source)
                return Facts(game.num_players, game.cells, game.max_plies, bool(game.has_chance))
            case "chance":
                return WITH_CHANCE[self.source]
            case "pgx":
                return Facts(2, *PGX_GAMES[self.source][:2])
            case "connect":
                return Facts(2, 6 * 7, 6 * 7)
        return board_facts(self.family, self.size, self.noswap)

    @property
    def solo(self) -> bool:
        return self.facts.num_players == 1

    @property
    def has_chance(self) -> bool:
        return self.facts.has_chance

    @property
    def scale(self) -> int:
        """How large it is, for a preset: its cells, or without a grid its longest game."""
        return self.facts.cells if self.facts.cells > 1 else self.facts.max_plies

    @property
    def plies(self) -> int:
        """About the length of a board game, and at least half the longest."""
        return -(-self.facts.max_plies // 2) if self.source else self.facts.cells


ALL_GAMES = (
    *(GameName(family, size) for family, sizes in _SIZES.items() for size in sizes),
    *(GameName("hex", size, noswap=True) for size in _SIZES["hex"]),
    *(GameName("pgx", source=name) for name in PGX_GAMES),
    *(GameName("chance", source=name) for name in WITH_CHANCE),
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
    if re.fullmatch(_HIDDEN, name):
        known = [x for x in by_name if x.startswith("pgx:")]
        raise UsageError(
            f"{name} has hidden information, and a search of the true state would see it. "
            f"Of Pgx's games, choose from {', '.join(known)}."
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
    if not re.fullmatch(r"-?[0-9]{1,3}(\.[05]0*)?", text) or abs(float(text)) >= game.scale:
        raise UsageError(
            f"{game} cannot have the komi {text[:20]!r}. Give a whole or half number between "
            f"-{game.scale} and {game.scale}, as in {game}-komi6.5."
        )
    return game._replace(komi=float(text) + 0.0)  # which turns −0 into 0


def make_game(name: str) -> "Game":
    """The game of that name: always the same object, so that compiled programs are shared."""
    from rgsc_jax.games.game import Game

    parsed = parse_game(name)
    if parsed.family == "own":
        return _own(parsed.source, plugins.load_class(parsed.source, Game))
    return _built_in(parsed)


@functools.cache
def _own(reference: str, kind: type) -> "Game":
    import jax

    from rgsc_jax.games.contract import check_chance, check_contract

    with jax.enable_x64(False):
        with plugins.blaming(reference, f"make {reference} with no arguments"):
            game = kind()
        with plugins.blaming(reference, f"play {reference}"):
            (check_chance if game.has_chance else check_contract)(game)
    return game


@functools.cache
def _built_in(name: GameName) -> "Game":
    from rgsc_jax.games import chess, connect4, go, gomoku, hex, othello, pgx_games, shogi

    match name.family:
        case "go":
            return go.Go(name.size, name.komi)
        case "othello":
            return othello.Othello(name.size)
        case "hex":
            return hex.Hex(name.size, swap=not name.noswap)
        case "gomoku":
            return gomoku.Gomoku(name.size)
        case "connect":
            return connect4.Connect4()
        case "pgx":
            own = {"chess": chess.Chess, "shogi": shogi.Shogi}.get(name.source)
            return own() if own else pgx_games.PgxGame(name.source)
    return _with_chance(name.source)


def _with_chance(name: str) -> "Game":
    from rgsc_jax.games import env, game, pgx_games, rules

    if name.startswith("pgx:"):
        return pgx_games.Twenty48() if name == "pgx:2048" else pgx_games.Backgammon()
    if name != "pacman":
        timed = name == "minatar-freeway"
        own = (pgx_games.Freeway if timed else rules.PgxChanceRules)(env.make_env(name))
        solo, stride = game.Game(name, own, pgx_games.FREEWAY_PLIES if timed else ENDLESS), 2
    elif all(map(importlib.util.find_spec, ("jumanji", "tree"))):
        from rgsc_jax.games.pacman import Pacman

        solo, stride = game.Game(name, Pacman(), ENDLESS), 4
    else:
        raise UsageError('pacman needs Jumanji. Install it with: pip install ".[pacman]"')
    solo.stride, solo.plane_names, solo.has_picture = stride, (), name != "pacman"
    return solo
