"""A game as SGF, or chess as PGN."""

import string
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sgfmill import sgf_grammar

from rgsc_jax.games.game import Game
from rgsc_jax.games.records.pgn import write_pgn
from rgsc_jax.games.records.record import View
from rgsc_jax.games.records.referee import USUAL, Referee, SetUp


class Moves(NamedTuple):
    line: Sequence[int]
    movers: Sequence[int]  # the colour of each
    set_up: SetUp = USUAL
    names: Sequence[str] = ()

    @classmethod
    def of(cls, x: Referee, index: int = 0) -> "Moves":
        return cls(x.lines[index], x.movers[index], x.set_up, x.names[index])


def write_record(
    game: Game, moves: Moves, properties: dict[str, str], comments: Mapping[int, str] = {}
) -> str:
    """`comments` go by the number of moves before them."""
    notation, (line, movers, set_up, names) = game.notation, moves
    if notation.records == "pgn":
        return write_pgn(set_up.fen, names, properties, comments)
    komi = game.komi if set_up.komi is None else set_up.komi
    root = {"FF": "4", "GM": notation.sgf_game, "CA": "UTF-8", "SZ": game.sgf_size}
    root |= {} if komi is None else {"KM": f"{komi:g}"}
    root |= {"RU": notation.sgf_rules} if notation.sgf_rules else {}
    nodes = [{key: [value] for key, value in (root | properties).items()} | _placed(game, set_up)]
    for ply, (action, colour) in enumerate(zip(line, movers, strict=True)):
        cell = game.cell_of(line[:ply], action, set_up.stones)
        named = notation.sgf_names_moves or (cell is None and game.action_names[action] != "pass")
        nodes.append({"BW"[colour]: [View(game).name(action) if named else _point(game, cell)]})
    for ply, comment in comments.items():
        nodes[ply]["C"] = [comment]
    tree = sgf_grammar.Coarse_game_tree()
    tree.sequence = [{key: [*map(_escaped, x)] for key, x in node.items()} for node in nodes]
    return sgf_grammar.serialise_game_tree(tree).decode()


def _escaped(text: str) -> bytes:
    return sgf_grammar.escape_text(text.encode(errors="replace"))


def _placed(game: Game, set_up: SetUp) -> dict[str, list[str]]:
    if not set_up.stones:
        return {}
    usual, node = Referee(game, 1).stones.ravel(), {"PL": ["BW"[set_up.colour]]}
    for cell, stone in enumerate(set_up.stones):
        if stone or usual[cell]:
            node.setdefault(("AE", "AB", "AW")[stone], []).append(_point(game, cell))
    return node


def _point(game: Game, cell: int | None) -> str:
    if cell is None:
        return ""
    if game.notation.sgf_names_moves:
        return game.action_names[cell]
    row, column = divmod(cell, game.board_shape[1])
    return string.ascii_lowercase[column] + string.ascii_lowercase[row]
