"""A game record, with what a snapshot makes of each of its positions and moves."""

import re

from rgsc_jax.games.records.results import read_result
from rgsc_jax.games.records.sgf_reader import SgfGame
from rgsc_jax.play.players.review import Review, remarks
from rgsc_jax.store.run import Snapshot
from rgsc_jax.tools.web.analysis import analyst_of, checked_simulations
from rgsc_jax.tools.web.boards import Json, describe_board, describe_position

_CAUSES = {"r": " by resignation", "t": " on time", "f": " by forfeit"}


def review(snapshot: Snapshot, sgf: SgfGame, simulations: int) -> Json:
    game = sgf.records[0].referee.game
    analyst = analyst_of(game, snapshot)
    judged = Review.of(analyst, sgf, checked_simulations(simulations))
    regrets, steps = judged.analysis.heads.get("regret"), []
    for index, (record, comment) in enumerate(zip(sgf.records, sgf.comments, strict=True)):
        regret = None if regrets is None or record.ended else float(regrets[index])
        outlook = {"black_value": judged.value(index), "regret": regret, "comment": comment}
        steps.append(describe_position(record) | outlook)
    turns = [
        x._asdict() | {"best_cell": sgf.records[x.number - 1].referee.cell_of(x.best)}
        for x in judged.turns()
    ]
    return {
        "board": describe_board(game),
        "players": sgf.players,
        "result": _stated_result(sgf),
        "notes": remarks(analyst, sgf),
        "games": sgf.games_in_file,
        "simulations": simulations,
        "steps": steps,
        "turns": turns,
    }


def _stated_result(sgf: SgfGame) -> str | None:
    stated, colours = read_result(sgf.result), sgf.records[0].referee.game.notation.colours
    if stated is None or not sgf.black_reward:
        return stated and "A draw"
    cause = re.search(r"\+\s*([rtf])", sgf.result.lower())
    how = f" by {abs(stated[1]):g}" if stated[1] else _CAUSES[cause[1]] if cause else ""
    return f"{colours[sgf.black_reward < 0]} wins{how}"
