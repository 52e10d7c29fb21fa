"""A match's games as SGF files."""

import string
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sgfmill import sgf_grammar

from rgsc_jax.arena.record import View, cell_of, moves_are_points
from rgsc_jax.arena.results import result_text
from rgsc_jax.arena.scores import Played
from rgsc_jax.errors import UsageError
from rgsc_jax.files import write_atomically
from rgsc_jax.games.game import Game
from rgsc_jax.games.go import KOMI, Go
from rgsc_jax.games.gomoku import Gomoku
from rgsc_jax.games.hex import Hex
from rgsc_jax.games.othello import Othello

GAME_NUMBERS: dict[type, str] = {Go: "1", Othello: "2", Gomoku: "4", Hex: "11"}
"""Any other game is written as 0, so that no reader takes it for Go."""


def check_has_sgf(game: Game) -> None:
    if not moves_are_points(game):
        raise UsageError(f"the moves of {game.name} are not points, as SGF's are. Leave out --sgf.")


def save_sgf(directory: Path, game: Game, played: Played, names: tuple[str, str]) -> None:
    """Writes the next numbered file, so that an earlier match's games stay."""
    numbers = (path.stem.removeprefix("game-") for path in directory.glob("game-*.sgf"))
    number = 1 + max((int(text) for text in numbers if text.isdecimal()), default=0)
    write_atomically(directory / f"game-{number:04}.sgf", to_sgf(game, played, names))


def to_sgf(game: Game, played: Played, names: tuple[str, str]) -> str:
    """`names` are those of the match's first and second player."""
    black, white = names if played.first_is_black else names[::-1]
    result = result_text(game, np.reshape(played.stones, game.board_shape), played.black_reward)
    if played.resigned:
        result = "B+R" if played.black_reward > 0 else "W+R"
    comment = f"{game.name}; the first {played.opening_plies} plies are a random opening"
    return line_to_sgf(game, played.moves, {"PB": black, "PW": white, "RE": result, "GC": comment})


def line_to_sgf(game: Game, line: Sequence[int], properties: dict[str, str]) -> str:
    rows, columns = game.board_shape
    root = {
        "FF": "4",
        "GM": GAME_NUMBERS.get(type(game), "0"),
        "CA": "UTF-8",
        "SZ": str(rows) if rows == columns else f"{columns}:{rows}",
        **({"KM": str(KOMI), "RU": "Chinese"} if isinstance(game, Go) else {}),
        **properties,
    }
    moves = [{"BW"[ply % 2]: _point(game, line[:ply], action)} for ply, action in enumerate(line)]
    tree = sgf_grammar.Coarse_game_tree()
    tree.sequence = [
        {
            key: [sgf_grammar.escape_text(value.encode(errors="replace"))]
            for key, value in node.items()
        }
        for node in (root, *moves)
    ]
    return sgf_grammar.serialise_game_tree(tree).decode()


def _point(game: Game, line: Sequence[int], action: int) -> str:
    if isinstance(game, Hex):
        return View(game).name(action)
    cell = cell_of(game, line, action)
    if cell is None:
        return ""
    row, column = divmod(cell, game.board_shape[1])
    return string.ascii_lowercase[column] + string.ascii_lowercase[row]
