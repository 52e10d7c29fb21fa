"""A game record, with what a snapshot predicts at each of its positions."""

from rgsc_jax.games.records.sgf_reader import SgfGame
from rgsc_jax.play.players.review import Review, remarks
from rgsc_jax.store.run import Snapshot
from rgsc_jax.tools.web.analysis import analyst_of
from rgsc_jax.tools.web.boards import Json, describe_position


def review(snapshot: Snapshot, sgf: SgfGame) -> Json:
    analyst = analyst_of(sgf.records[0].referee.game, snapshot)
    judged = Review.of(analyst, sgf.records, simulations=0)
    regrets, steps = judged.analysis.heads.get("regret"), []
    for index, (record, comment) in enumerate(zip(sgf.records, sgf.comments, strict=True)):
        regret = None if regrets is None or record.ended else float(regrets[index])
        outlook = {"black_value": judged.value(index), "regret": regret, "comment": comment}
        steps.append(describe_position(record) | outlook)
    notes = remarks(analyst, sgf)
    return {"players": sgf.players, "notes": notes, "games": sgf.games_in_file, "steps": steps}
