"""A game's board and positions, as the page draws them. The page knows no rules."""

import functools
from typing import Any

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.records.record import IllegalMove, Record
from rgsc_jax.records.results import result_text

Json = dict[str, Any]


def describe_board(game: Game) -> Json:
    rows, columns = game.board_shape
    numbers = [str(number) for number in range(1, rows + 1)]
    drops = game.drops
    return {
        "style": game.notation.style,
        "rows": rows,
        "columns": columns,
        "column_labels": list(game.action_names if drops else game.column_letters[:columns]),
        "row_labels": [] if drops else numbers[::-1] if game.rows_count_upwards else numbers,
        "colours": game.notation.colours,
        "action_names": game.action_names,
        "cell_actions": [game.action_at(cell) for cell in range(game.cells)],
        "extra_action": game.cells if game.extra_action else None,
    }


def describe_stones(game: Game, line: list[int], stones: np.ndarray) -> Json:
    """Enough to draw a position."""
    return {
        "moves": line,
        "stones": stones.ravel().tolist(),
        "to_move": len(line) % 2,
        "last": game.cell_of(line[:-1], line[-1]) if line else None,
    }


def describe_position(record: Record) -> Json:
    """Enough to play from it."""
    game, line = record.referee.game, record.line
    mask = np.asarray(record.referee.states.legal_action_mask)[0]
    legal = [] if record.ended else np.flatnonzero(mask).tolist()
    return describe_stones(game, line, record.referee.stones[0]) | {
        "legal": [{"action": action, "cell": game.cell_of(line, action)} for action in legal],
        "result": _result(record) if record.ended else None,
    }


def replay(game: Game, moves: object) -> Record:
    """The game after a request's moves, each of them checked."""
    if not isinstance(moves, list) or len(moves) > game.max_plies + 1:
        raise UsageError(f"moves must be a list of at most {game.max_plies} actions.")
    record = _start(game)
    for action in moves:
        if type(action) is not int or not 0 <= action < game.num_actions:
            raise UsageError(f"an action of {game.name} is from 0 to {game.num_actions - 1}.")
        record = _step(record, action)
    return record


# Each request brings its whole game, of which only the last move is new.
_start = functools.cache(Record.start)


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
    game = record.referee.game
    text = result_text(game, record.referee.stones[0], record.referee.black_rewards[0])
    if text == "0":
        return "A draw"
    winner, margin = game.notation.colours["BW".index(text[0])], text[2:]
    return f"{winner} wins by {margin}" if margin else f"{winner} wins"
