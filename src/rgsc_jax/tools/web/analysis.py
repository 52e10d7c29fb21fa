"""A snapshot's analysis of a position, as the page shows it."""

import functools

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.records.record import Record
from rgsc_jax.play.players.analyst import Analyst
from rgsc_jax.store.run import Snapshot
from rgsc_jax.tools.web.boards import Json

STRENGTHS = (0, 4, 16, 64, 256, 1024)
"""The simulations that may be asked for. Each is a program to compile, so they are few."""

analyst_of = functools.lru_cache(maxsize=8)(Analyst.of)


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
    moves = [{"action": x, "cell": referee.cell_of(x), **every.facts(0, x)} for x in legal]
    return {
        "best": int(found.action),
        "to_move": referee.colour,
        "simulations": simulations,
        "value": float(found.value),
        "scale": referee.game.value_scale(snapshot.run.config.learner.margin_share),
        "regret": float(found.heads["regret"]) if "regret" in found.heads else None,
        "moves": moves,
    }
