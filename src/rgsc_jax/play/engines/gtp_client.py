"""An outside GTP engine as a player."""

import contextlib

import numpy as np

from rgsc_jax.base import UsageError, trust
from rgsc_jax.games.game import Game
from rgsc_jax.games.records import Referee
from rgsc_jax.games.records.record import View
from rgsc_jax.play.engines.process import EngineError, EngineProcess, Refusal
from rgsc_jax.play.players.player import RESIGN, Player

_CLEANUP = "kgs-genmove_cleanup"
_KATAGO_RULES = (
    "kata-set-rules tromp-taylor",
    "kata-set-rule suicide false",
    "kata-set-rule scoring AREA",
    "kata-set-rule ko POSITIONAL",
    "kata-set-rule friendlyPassOk false",
)


def check_has_gtp(game: Game) -> None:
    if not game.notation.gtp:
        raise UsageError(f"GTP is spoken for Go, Othello and Hex, not for {game.name}.")


class GtpPlayer(Player):
    batch_limit = 1

    def __init__(self, game: Game, command: str, timeout: float) -> None:
        check_has_gtp(game)
        super().__init__(f"gtp:{command}")
        trust.check(self.name)
        self._game = game
        self._known: list[int] | None = None  # the moves on the engine's board; None between games
        self._swap_exchanges_colours = False
        self._komi, self._genmove = game.komi, "genmove"
        self._failure: EngineError | None = None
        self._engine = EngineProcess(command, timeout)
        try:
            self._set_up()
        except BaseException:
            self._engine.close()
            raise

    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        line, game = referee.lines[0], self._game
        if game.forced_passes and allowed[0, game.cells]:
            return np.array([game.cells])
        if self._failure:
            raise self._failure
        self._catch_up(referee)
        view = self._view(line)
        answer = self._engine.ask(f"{self._genmove} {'bw'[view.colour(referee.colour)]}")
        reply = answer.split("\n")[0].strip()
        if reply.lower() == "resign":
            return np.array([RESIGN])
        action = view.action(reply)
        if action is None or not allowed[0, action]:
            cause = "is not a move on this board" if action is None else "is illegal"
            if action is not None and referee.forbidden[0, action]:
                cause = "breaks positional superko; set the engine to that rule"
            answered = f"{self.name} answered {reply[:40]!r} at move {len(line) + 1}"
            raise EngineError(f"{answered}, which {cause}.")
        self._known = [*line, action]
        return np.array([action])

    def own_count(self, referee: Referee) -> str | None:
        if self._game.final_lead(referee.stones[0]) is None or self._failure:
            return None
        try:
            self._catch_up(referee)
            return self._engine.ask("final_score").split("\n")[0].strip()[:40]
        except Refusal:
            return None
        except EngineError as error:  # this game stands, and the next meets the failure
            self._failure = error
            return None

    def begin_cleanup(self) -> bool:
        with contextlib.suppress(Refusal):
            if self._engine.ask(f"known_command {_CLEANUP}").strip().lower() == "true":
                self._known, self._genmove = None, _CLEANUP
        return self._genmove == _CLEANUP

    def game_ended(self) -> None:
        self._known, self._genmove = None, "genmove"

    def close(self) -> None:
        self._engine.close()
        if self._engine.noise:
            fate = f"which were skipped, such as {self._engine.noise[0]!r}"
            self.notes.append(f"{self.name} printed lines outside GTP, {fate}")

    def _set_up(self) -> None:
        game = self._game
        try:
            self._engine.ask(f"boardsize {game.board_shape[0]}")
            if game.komi is not None:
                self._engine.ask(f"komi {game.komi}")
        except Refusal as error:
            advice = f"It cannot play {game.name}; choose another --game."
            raise UsageError(f"{error}. {advice}") from None
        if game.komi is not None:
            self._ask_for_our_rules()
        if game.notation.hexagonal:
            try:
                self._engine.ask(f"param_game allow_swap {int(game.extra_action is not None)}")
            except Refusal:
                return
            self._swap_exchanges_colours = True  # only MoHex's family knows that command

    def _view(self, line: list[int]) -> View:
        return View(self._game, self._swap_exchanges_colours and line[1:2] == [self._game.cells])

    def _ask_for_our_rules(self) -> None:
        """KataGo would otherwise pass with dead stones on the board, which we count as alive."""
        refused = []
        for command in _KATAGO_RULES:
            try:
                self._engine.ask(command)
            except Refusal:
                refused.append(command)
        if refused and len(refused) < len(_KATAGO_RULES):
            listing = "`, `".join(refused)
            self.notes.append(f"{self.name} refused `{listing}`, so it may play by other rules.")

    def _begin(self, referee: Referee) -> None:
        game, stones = self._game, referee.set_up.stones
        if stones and game.forced_passes:
            raise UsageError(f"GTP cannot set up a position of {game.name} for {self.name}.")
        self._engine.ask("clear_board")
        if referee.komi != self._komi:
            self._engine.ask(f"komi {referee.komi:g}")
            self._komi = referee.komi
        for cell in np.flatnonzero(stones):
            self._engine.ask(f"play {'b' if stones[cell] > 0 else 'w'} {game.action_names[cell]}")

    def _catch_up(self, referee: Referee) -> None:
        line = referee.lines[0]
        if self._known is None:
            self._begin(referee)
            self._known = []
        for ply in range(len(self._known), len(line)):
            # GRhino refuses to be told of a pass, and other Othello engines need not be.
            if not (self._game.forced_passes and line[ply] == self._game.cells):
                view = self._view(line[:ply])
                colour = view.colour(referee.movers[0][ply])
                self._engine.ask(f"play {'bw'[colour]} {view.name(line[ply])}")
        self._known = list(line)
