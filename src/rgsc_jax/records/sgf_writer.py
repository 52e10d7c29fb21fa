"""A list of moves as SGF."""

import string
from collections.abc import Sequence

from sgfmill import sgf_grammar

from rgsc_jax.games.game import Game
from rgsc_jax.records.record import View


def sgf_size(game: Game) -> str:
    """The value of SZ."""
    rows, columns = game.board_shape
    return str(rows) if rows == columns else f"{columns}:{rows}"


def line_to_sgf(game: Game, line: Sequence[int], properties: dict[str, str]) -> str:
    notation = game.notation
    root = {
        "FF": "4",
        "GM": notation.sgf_game,
        "CA": "UTF-8",
        "SZ": sgf_size(game),
        **({} if game.komi is None else {"KM": str(game.komi)}),
        **({"RU": notation.sgf_rules} if notation.sgf_rules else {}),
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
    if game.notation.sgf_names_moves:
        return View(game).name(action)
    cell = game.cell_of(line, action)
    if cell is None:
        return ""
    row, column = divmod(cell, game.board_shape[1])
    return string.ascii_lowercase[column] + string.ascii_lowercase[row]
