"""A game's board and positions, as the page draws them. The page knows no rules."""

import functools
from typing import Any

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.diagram import edge_labels
from rgsc_jax.games.records.record import IllegalMove, Record
from rgsc_jax.games.records.referee import USUAL, SetUp
from rgsc_jax.games.records.results import result_text
from rgsc_jax.games.records.sgf_writer import Moves, write_sgf

Json = dict[str, Any]


def describe_board(game: Game) -> Json:
    (rows, columns), (column_labels, row_labels) = game.board_shape, edge_labels(game)
    return {
        "style": game.notation.style,
        "rows": rows,
        "columns": columns,
        "column_labels": column_labels,
        "row_labels": row_labels,
        "colours": game.notation.colours,
        "action_names": game.action_names,
        "cell_actions": [game.action_at(cell) for cell in range(game.cells)],
        "extra_action": game.cells if game.extra_action else None,
        "komi": game.komi,
    }


def describe_stones(
    game: Game, line: list[int], stones: np.ndarray, colour: int, set_up: SetUp = USUAL
) -> Json:
    """Enough to draw a position."""
    return {
        "moves": line,
        "board_size": game.board_shape[0],
        "set_up": None if set_up == USUAL else set_up._asdict(),
        "stones": stones.ravel().tolist(),
        "to_move": int(colour),
        "last": game.cell_of(line[:-1], line[-1], set_up.stones) if line else None,
    }


def describe_position(record: Record) -> Json:
    """Enough to play from it."""
    referee, mask = record.referee, np.asarray(record.referee.states.legal_action_mask)[0]
    legal = [] if record.ended else np.flatnonzero(mask).tolist()
    position = record.line, referee.stones[0], referee.colour, referee.set_up
    return describe_stones(referee.game, *position) | {
        "legal": [{"action": action, "cell": referee.cell_of(action)} for action in legal],
        "result": _result(record) if record.ended else None,
    }


def describe_as_sgf(record: Record, players: object) -> str:
    """`players` may be Black's name and White's."""
    referee, game = record.referee, record.referee.game
    properties = {"GC": game.name}
    if isinstance(players, list):
        properties |= {key: str(x)[:200] for key, x in zip(("PB", "PW"), players, strict=False)}
    if record.ended:
        ending = referee.stones[0], referee.black_rewards[0], referee.komi
        properties["RE"] = result_text(game, *ending)
    return write_sgf(game, Moves.of(referee), properties)


def replay(game: Game, moves: object, set_up: object = None) -> list[Record]:
    """The game before a request's moves and after each, all of them checked."""
    if not isinstance(moves, list) or len(moves) > game.max_plies + 1:
        raise UsageError(f"moves must be a list of at most {game.max_plies} actions.")
    records = [_start(game, _checked(game, set_up))]
    for action in moves:
        if type(action) is not int or not 0 <= action < game.num_actions:
            raise UsageError(f"an action of {game.name} is from 0 to {game.num_actions - 1}.")
        records.append(_step(records[-1], action))
    return records


def _checked(game: Game, set_up: object) -> SetUp:
    match set_up:
        case None:
            return USUAL
        case {
            "stones": [*stones],
            "colour": 0 | 1 as colour,
            "komi": None | int() | float() as komi,
        }:
            fits = len(stones) in (0, game.cells) and all(x in (1, 0, -1) for x in stones)
            if fits and abs(komi or 0) < 1e5:
                return SetUp(tuple(map(int, stones)), int(colour), komi)
    raise UsageError("set_up must be null, or one that a position was given with.")


# Each request brings its whole game, of which only the last move is new.
_start = functools.lru_cache(maxsize=16)(Record.start)


@functools.lru_cache(maxsize=1024)
def _step(record: Record, action: int) -> Record:
    name = record.referee.game.action_names[action]
    try:
        if record.ended:  # a record would go on after two passes
            raise IllegalMove("the game is over")
        return record.play(record.referee.colour, name)
    except IllegalMove as error:
        raise UsageError(f"{name} cannot be played: {error}.") from None


def _result(record: Record) -> str:
    game, referee = record.referee.game, record.referee
    text = result_text(game, referee.stones[0], referee.black_rewards[0], referee.komi)
    if text == "0":
        return "A draw"
    winner, margin = game.notation.colours["BW".index(text[0])], text[2:]
    return f"{winner} wins by {margin}" if margin else f"{winner} wins"
