"""A game record, with what a snapshot predicts at each of its positions."""

from rgsc_jax.records.record import Record
from rgsc_jax.records.sgf_reader import SgfGame
from rgsc_jax.runs.run import Snapshot
from rgsc_jax.web.analysis import predict
from rgsc_jax.web.boards import Json, describe_position


def review(snapshot: Snapshot, sgf: SgfGame) -> Json:
    last, notes = sgf.records[-1], []
    komi = last.referee.game.komi
    if komi is not None and sgf.komi not in (None, komi):
        notes.append(f"This game's komi is {sgf.komi:g}. The network and the score assume {komi}.")
    if last.view.exchanged:
        notes.append(
            "The players of this game swapped sides. Each keeps a colour here, so the board is "
            "the record's, mirrored in the long diagonal with the colours exchanged."
        )
    steps = [
        describe_position(record) | _outlook(snapshot, record) | {"comment": comment}
        for record, comment in zip(sgf.records, sgf.comments, strict=True)
    ]
    return {"players": sgf.players, "notes": notes, "steps": steps}


def _outlook(snapshot: Snapshot, record: Record) -> Json:
    if record.ended:  # the network is never trained on such a position
        return {"black_value": float(record.referee.black_rewards[0]), "regret": None}
    prediction = predict(snapshot, record)
    return {
        "black_value": float(prediction.value) * (-1) ** record.referee.colour,
        "regret": None if prediction.regret is None else float(prediction.regret),
    }
