"""Positions as people give them: the names of the moves that lead there."""

import itertools
from collections.abc import Sequence

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.record import View, why_refused
from rgsc_jax.games.records.referee import Referee


def play_lists(
    game: Game, lists: Sequence[Sequence[object]], first_index: int | None = None
) -> Referee:
    """The referee after lists of names. With a `first_index`, an error says which list."""
    referee, view = Referee(game, len(lists)), View(game)

    def refuse(index: int, ply: int, fault: str) -> UsageError:
        place = "" if first_index is None else f"in positions[{first_index + index}], "
        return UsageError(f"{place}move {ply + 1}, {str(lists[index][ply])[:20]!r}, {fault}.")

    nothing = object()
    for ply, names in enumerate(itertools.zip_longest(*lists, fillvalue=nothing)):
        found = [-1 if name is nothing else view.action(str(name).strip()) for name in names]
        if None in found:
            known = f"Moves are written like {game.action_names[0]} or {game.action_names[-1]}"
            raise refuse(found.index(None), ply, f"is not a move in {game.name}. {known}")
        actions = np.array(found)
        if game.forced_passes:  # which transcripts leave out
            forced = np.asarray(referee.states.legal_action_mask)[:, game.cells]
            omitted = forced & (actions >= 0) & (actions < game.cells)
            referee.play(np.full_like(actions, game.cells), waiting=~omitted)
        for index, cause in why_refused(referee, actions).items():
            raise refuse(index, ply, f"is illegal: {cause}")
        referee.play(actions, waiting=actions < 0)
    return referee
