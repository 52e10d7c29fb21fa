"""One game as engines and records tell it: a colour and a move's name at a time.

They are looser than our games. A forced Othello pass may be left out, a Go player may move twice
or play on after two passes, White may begin, Hex has two kinds of swap, and chess goes on after a
draw that nobody has claimed.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.games.records.referee import USUAL, Referee, SetUp

COLOUR_NAMES = {BLACK: "Black", WHITE: "White"}
_SWAPS = ("swap", "swap-pieces", "swap-sides")


class IllegalMove(Exception):
    """Its message is the cause."""


def why_refused(referee: Referee, actions: np.ndarray) -> dict[int, str]:
    """By game, the cause for each of [B] moves that may not be played. −1 stands for no move."""
    legal = np.asarray(referee.states.legal_action_mask)[np.arange(len(actions)), actions]
    causes: dict[Any, str] = {}
    refused = (actions >= 0) & (referee.ended | ~legal | referee.repeats(actions))
    for index in np.flatnonzero(refused):
        if referee.ended[index]:
            causes[index] = "the game is over"
        elif legal[index]:
            causes[index] = "it repeats an earlier board (superko)"
        else:
            causes[index] = referee.game.why_illegal(referee.stones[index], actions[index])
    return causes


@dataclass(frozen=True)
class View:
    """How another program names our colours and moves.

    Our swap transposes the stone and makes it White's. In MoHex's, the stone stays and the
    players exchange colours: from then on it sees our board transposed, in the other colours.
    """

    game: Game
    exchanged: bool = False

    def colour(self, colour: int) -> int:
        """Theirs from ours, and ours from theirs."""
        return colour ^ self.exchanged

    def name(self, action: int) -> str:
        name = self.game.action_names[self._cell(action)]
        return "swap-pieces" if name == "swap" else name

    def action(
        self, name: str, stones: np.ndarray | None = None, colour: int = BLACK
    ) -> int | None:
        name = "swap" if name.lower() in _SWAPS else name.lower()
        action = self.game.action_named(name, stones, colour)
        return None if action is None else self._cell(action)

    def _cell(self, action: int) -> int:
        if not self.exchanged or action >= self.game.cells:
            return action
        row, column = divmod(action, self.game.board_shape[0])
        return column * self.game.board_shape[0] + row


@dataclass(frozen=True)
class Record:
    """Immutable, so a refused move changes nothing and an undo is the record before."""

    referee: Referee  # of one game
    view: View
    resigned: int | None = None  # the colour that gave up here, as the other program names it

    @classmethod
    def start(cls, game: Game, set_up: SetUp = USUAL) -> "Record":
        return cls(Referee(game, 1, set_up), View(game))

    @property
    def line(self) -> list[int]:
        return self.referee.lines[0]

    @property
    def ended(self) -> bool:
        return bool(self.referee.ended[0])

    @property
    def stones(self) -> np.ndarray:
        """[H, W] the board as the other program sees it."""
        return -self.referee.stones[0].T if self.view.exchanged else self.referee.stones[0]

    @property
    def black_reward(self) -> float:
        return self.referee.black_rewards[0] * (-1) ** self.view.exchanged

    @property
    def colour(self) -> int:
        """To move, as the other program names it."""
        return self.view.colour(self.referee.colour)

    def with_komi(self, komi: float) -> "Record":
        game, set_up = self.referee.game, self.referee.set_up._replace(komi=komi)
        return dataclasses.replace(self, referee=Referee.after(game, [self.line], set_up))

    def begun_anew(self, colour: int) -> "Record":
        """The same stones as a set-up position."""
        position = SetUp.of(self.stones, colour, self.referee.set_up.komi)
        return self.start(self.referee.game, position)

    def turn_of(self, colour: int) -> "Record":
        """The same board with `colour` to move, unless the game is over."""
        record, game = self._resumed(), self.referee.game
        if game.extra_action == "swap" and record.line[1:] == [game.cells]:
            # Who moves after a swap shows which kind of swap it was.
            return dataclasses.replace(record, view=View(game, exchanged=colour == WHITE))
        if record.ended or colour == record.colour:
            return record
        if not record.line and not game.forced_passes and not game.extra_turns:
            return record.begun_anew(colour)
        if game.extra_action == "pass" and record.allows(game.cells):
            return record._with(game.cells)._resumed()
        raise IllegalMove(f"it is {COLOUR_NAMES[1 - colour]}'s turn")

    def play(self, colour: int, name: str) -> "Record":
        record, game = self.turn_of(colour), self.referee.game
        action = record.view.action(name, record.stones, record.colour)
        if action is None:
            raise IllegalMove(f"{name[:20]!r} is not a move in {game.name}")
        if record.ended:
            if name.lower() == "pass":  # some Othello programs end a game with two passes
                return record
            raise IllegalMove("the game is over")
        for cause in why_refused(record.referee, np.array([action])).values():
            raise IllegalMove(cause)
        record = record._with(action)
        return record.turn_of(WHITE) if name.lower() == "swap-sides" else record

    def allows(self, action: int) -> bool:
        return bool(np.asarray(self.referee.states.legal_action_mask)[0, action])

    def _with(self, action: int) -> "Record":
        referee = self.referee.copy()
        referee.play(np.array([action]))
        return Record(referee, self.view)

    def _resumed(self) -> "Record":
        """Go goes on after two passes as if they had not been played."""
        game = self.referee.game
        if self.ended and (fen := game.played_on(take(self.referee.states, 0))):
            return self.start(game, SetUp(fen=fen))
        if game.free_play and self.line[-2:] == [game.cells] * 2:
            referee = Referee.after(game, [self.line[:-2]], self.referee.set_up)
            return dataclasses.replace(self, referee=referee)
        return self


def play_lists(
    game: Game,
    lists: Sequence[Sequence[object]],
    first_index: int | None = None,
    set_up: SetUp = USUAL,
) -> Referee:
    """The referee after lists of names. With a `first_index`, an error says which list."""
    referee, view = Referee(game, len(lists), set_up), View(game)

    def refuse(index: int, ply: int, fault: str) -> UsageError:
        place = "" if first_index is None else f"in positions[{first_index + index}], "
        return UsageError(f"{place}move {ply + 1}, {str(lists[index][ply])[:20]!r}, {fault}.")

    nothing = object()
    for ply, names in enumerate(itertools.zip_longest(*lists, fillvalue=nothing)):
        moves = zip(names, referee.stones, referee.colours, strict=True)
        found = [-1 if x is nothing else view.action(str(x).strip(), *at) for x, *at in moves]
        if None in found:
            known = game.notation.examples or f"{game.action_names[0]} or {game.action_names[-1]}"
            fault = f"is not a move in {game.name}. Moves are written like {known}"
            raise refuse(found.index(None), ply, fault)
        actions = np.array(found)
        if game.forced_passes:  # which transcripts leave out
            forced = np.asarray(referee.states.legal_action_mask)[:, game.cells]
            omitted = forced & (actions >= 0) & (actions < game.cells)
            referee.play(np.full_like(actions, game.cells), waiting=~omitted)
        for index, cause in why_refused(referee, actions).items():
            raise refuse(index, ply, f"is illegal: {cause}")
        referee.play(actions, waiting=actions < 0)
    return referee


def result_text(
    game: Game, stones: np.ndarray, black_reward: float, komi: float | None = None
) -> str:
    """Such as B+5.5. A game of points is counted as it stands; the others have no margin."""
    points = game.final_lead(stones, komi)
    lead, margin = (black_reward, "") if points is None else (points, f"{abs(points):g}")
    return "0" if lead == 0 else f"{'B' if lead > 0 else 'W'}+{margin}"


def read_result(text: str) -> tuple[int, float | None] | None:
    """Black's reward, and Black's lead if that is given. None if the text names no result."""
    if re.fullmatch(r"0|draw|jigo", text.strip().lower()):
        return 0, 0.0
    pattern = r"([bw])(?:lack|hite)?\s*(?:\+\s*([0-9]{1,4}(?:\.[0-9]+)?)?|$)"
    found = re.match(pattern, text.strip().lower())
    if not found:
        return None
    reward = 1 if found[1] == "b" else -1
    return reward, reward * float(found[2]) if found[2] else None
