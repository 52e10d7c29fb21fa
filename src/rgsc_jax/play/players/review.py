"""A record's positions as a network judges them, and the moves where its judgement turned."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import BLACK
from rgsc_jax.games.records.record import Record
from rgsc_jax.games.records.sgf_reader import SgfGame
from rgsc_jax.play.players.analyst import Analysis, Analyst
from rgsc_jax.play.players.player import padded_size

_MOST_TURNS = 5
_LEAST_LOSS = 0.1, 0.25
"""Of another move, and of the network's own choice, whose fault it saw only afterwards."""


class Turn(NamedTuple):
    number: int  # of the move, from 1
    colour: int
    played: int
    best: int
    before: float  # the value for the mover
    after: float


class Review(NamedTuple):
    records: Sequence[Record]
    analysis: Analysis  # [N], which means nothing where the game is over
    black_reward: int | None  # by the record, which knows of dead stones that our count does not

    @classmethod
    def of(cls, analyst: Analyst, sgf: SgfGame, simulations: int) -> "Review":
        records, stated = sgf.records, sgf.black_reward if analyst.game.free_play else None
        each = [record.referee.lawful_states() for record in records]
        states = jax.tree.map(lambda *x: np.concatenate(x), *each)
        padded = take(states, np.arange(padded_size(len(each))) % len(each))
        return cls(records, take(analyst.search(padded, simulations), slice(len(each))), stated)

    def value(self, index: int, colour: int = BLACK) -> float:
        referee = self.records[index].referee
        if referee.ended[0]:  # the network is never trained on such a position
            reward = referee.black_rewards[0] if self.black_reward is None else self.black_reward
            return float(reward) * (-1) ** colour
        return float(self.analysis.value[index]) * (-1) ** (referee.colour ^ colour)

    def turns(self) -> list[Turn]:
        """The moves that cost their player the most, in the order of the game."""
        turns = []
        for index, record in enumerate(self.records[1:]):
            before = self.records[index].referee
            # A record may leave out a pass, or go on after the end.
            was_going = record.line and not before.ended[0]
            if was_going and record.referee.movers[0][-1] == before.colour:
                values = self.value(index, before.colour), self.value(index + 1, before.colour)
                best = int(self.analysis.action[index])
                turns.append(Turn(index + 1, before.colour, record.line[-1], best, *values))
        costly = [x for x in turns if x.before - x.after >= _LEAST_LOSS[x.played == x.best]]
        return sorted(sorted(costly, key=lambda x: x.after - x.before)[:_MOST_TURNS])


def remarks(analyst: Analyst, sgf: SgfGame) -> list[str]:
    """What the reader of a review should know."""
    last, notes = sgf.records[-1], []
    komi, trained = last.referee.komi, analyst.network.game.komi
    if komi != trained:
        notes.append(
            f"This game's komi is {komi:g}, and it is counted so. The network was trained for "
            f"{trained:g}."
        )
    if last.view.exchanged:
        notes.append(
            "The players of this game swapped sides. Each keeps a colour here, so the board is "
            "the record's, mirrored in the long diagonal with the colours exchanged."
        )
    if sgf.games_in_file > 1:
        notes.append(f"The file holds {sgf.games_in_file} games.")
    return notes
