"""Boards, positions and a snapshot's analysis, as the page draws them. It knows no rules."""

import functools
import re
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import Game
from rgsc_jax.games.notation import MAX_MOVES
from rgsc_jax.games.records import USUAL, Moves, Record, Referee, SetUp, looks_of, write_record
from rgsc_jax.games.records.reader import RecordedGame, check_has_records
from rgsc_jax.games.records.record import IllegalMove, read_result, result_text
from rgsc_jax.play.players.analyst import Analyst, Review, remarks
from rgsc_jax.store import Snapshot

Json = dict[str, Any]
STRENGTHS = (0, 4, 16, 64, 256, 1024)
"""The simulations that may be asked for. Each is a program to compile, so they are few."""

analyst_of = functools.lru_cache(maxsize=8)(Analyst.of)
_CAUSES = {"r": " by resignation", "t": " on time", "f": " by forfeit"}


def describe_board(game: Game) -> Json:
    """A game of the style "picture" is drawn by the server, and played from a list of moves."""
    (rows, columns), (column_labels, row_labels) = game.board_shape, game.edge_labels()
    return {
        "style": game.notation.style if _is_drawn(game) else "picture",
        "rows": rows,
        "columns": columns,
        "column_labels": column_labels,
        "row_labels": row_labels,
        "colours": ["The player"] if game.solo else game.notation.colours,
        "cell_actions": [game.action_at(cell) for cell in range(game.cells * game.is_of_stones)],
        "extra_action": game.cells if game.extra_action and game.is_of_stones else None,
        "extra_name": game.extra_action,
        "komi": game.komi,
        "records": game.has_records and game.notation.records,
        "has_chance": game.keeps_states,
    }


def _is_drawn(game: Game) -> bool:
    return game.is_of_stones or game.notation.style == "chess"


def describe_looks(game: Game, line: list[int], looks: Any, set_up: SetUp = USUAL) -> Json:
    """Enough to draw a position, from what `looks_of` gives."""
    stones, colour, state = looks
    drawn = {"stones": stones.ravel().tolist() * _is_drawn(game), "to_move": int(colour)}
    if not _is_drawn(game):
        kind = "picture" if game.has_picture else "text"
        drawn[kind] = state.to_svg() if game.has_picture else str(game.describe(state))
    return drawn | {
        "moves": line,
        "board_size": game.board_shape[0],
        "set_up": None if set_up == USUAL else set_up._asdict(),
        "last": game.cell_of(line[:-1], line[-1], set_up.stones, 1 - colour) if line else None,
    }


def describe_move(referee: Referee, action: int, index: int = 0) -> Json:
    line, colour = referee.lines[index], referee.colours[index]
    cell = referee.game.cell_of(line, action, referee.set_up.stones, colour)
    return {"action": action, "name": referee.name(action, index), "cell": cell}


def describe_position(record: Record) -> Json:
    """Enough to play from it."""
    referee, mask = record.referee, np.asarray(record.referee.states.legal_action_mask)[0]
    looks = take(jax.device_get(looks_of(referee.game, referee.states)), 0)
    legal = np.flatnonzero(mask & ~referee.ended).tolist()
    return describe_looks(referee.game, record.line, looks, referee.set_up) | {
        "names": referee.names[0],
        "legal": [describe_move(referee, action) for action in legal],
        "result": _result(record) if record.ended else None,
        "return": float(referee.returns[0]) if referee.game.solo else None,
    }


def describe_as_record(record: Record, players: object) -> str:
    """`players` may be Black's name and White's."""
    referee, game = record.referee, record.referee.game
    check_has_records(game)
    properties = {"GC": game.name}
    if isinstance(players, list):
        properties |= {key: str(x)[:200] for key, x in zip(("PB", "PW"), players, strict=False)}
    if record.ended:
        ending = referee.stones[0], referee.black_rewards[0], referee.komi
        properties["RE"] = result_text(game, *ending)
    return write_record(game, Moves.of(referee), properties)


def replay(game: Game, moves: object, set_up: object = None) -> list[Record]:
    """The game before a request's moves and after each, all of them checked."""
    most = min(game.max_plies, MAX_MOVES)
    if not isinstance(moves, list) or len(moves) > most + 1:
        raise UsageError(f"moves must be a list of at most {most} actions.")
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
        case {"fen": str(fen)} if 0 < len(fen) < 200:
            return SetUp(fen=fen)
        case {"seed": int(seed)} if game.keeps_states and 0 <= seed < 2**32:
            return SetUp(seed=seed)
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
    name = record.referee.name(action)
    try:
        if record.ended:  # a record would go on after two passes
            raise IllegalMove("the game is over")
        return record.play(record.referee.colour, name)
    except IllegalMove as error:
        raise UsageError(f"{name} cannot be played: {error}.") from None


def _result(record: Record) -> str:
    game, referee = record.referee.game, record.referee
    if game.solo:
        return "The episode has ended"
    text = result_text(game, referee.stones[0], referee.black_rewards[0], referee.komi)
    if text == "0":
        return "A draw"
    winner, margin = game.notation.colours["BW".index(text[0])], text[2:]
    return f"{winner} wins by {margin}" if margin else f"{winner} wins"


def checked_simulations(simulations: object) -> int:
    if type(simulations) is not int or simulations not in STRENGTHS:
        raise UsageError(f"simulations must be one of {', '.join(map(str, STRENGTHS))}.")
    return simulations


def analyse(snapshot: Snapshot, record: Record, simulations: object) -> Json:
    """The best move, and each legal move's prior, visits and value, all for the player to move."""
    simulations = checked_simulations(simulations)
    if record.ended:
        raise UsageError("the game is over, so there is no move to find.")
    referee = record.referee
    every = analyst_of(referee.game, snapshot).search(referee.lawful_states(), simulations)
    found = take(every, 0)
    legal = found.legal.nonzero()[0].tolist()
    moves = [describe_move(referee, x) | every.facts(0, x) for x in legal]
    return {
        "best": int(found.action),
        "to_move": referee.colour,
        "simulations": simulations,
        "value": float(found.value),
        "scale": referee.game.value_scale(snapshot.run.config.learner.margin_share),
        "regret": float(found.heads["regret"]) if "regret" in found.heads else None,
        "moves": moves,
    }


def review(snapshot: Snapshot, sgf: RecordedGame, simulations: int) -> Json:
    game = sgf.records[0].referee.game
    analyst = analyst_of(game, snapshot)
    judged = Review.of(analyst, sgf, checked_simulations(simulations))
    regrets, steps = judged.analysis.heads.get("regret"), []
    for index, (record, comment) in enumerate(zip(sgf.records, sgf.comments, strict=True)):
        regret = None if regrets is None or record.ended else float(regrets[index])
        outlook = {"black_value": judged.value(index), "regret": regret, "comment": comment}
        steps.append(describe_position(record) | outlook)
    return {
        "board": describe_board(game),
        "players": sgf.players,
        "result": _stated_result(sgf),
        "notes": remarks(analyst, sgf),
        "games": sgf.games_in_file,
        "simulations": simulations,
        "steps": steps,
        "turns": [x._asdict() for x in judged.turns()],
    }


def _stated_result(sgf: RecordedGame) -> str | None:
    stated, colours = read_result(sgf.result), sgf.records[0].referee.game.notation.colours
    if stated is None or not sgf.black_reward:
        return stated and "A draw"
    cause = re.search(r"\+\s*([rtf])", sgf.result.lower())
    how = f" by {abs(stated[1]):g}" if stated[1] else _CAUSES[cause[1]] if cause else ""
    return f"{colours[sgf.black_reward < 0]} wins{how}"
