"""An outside chess engine as a player, through python-chess."""

import contextlib
import re
import subprocess
from collections.abc import Iterator

import numpy as np

from rgsc_jax.base import UsageError, trust
from rgsc_jax.games.game import Game
from rgsc_jax.games.notation import python_chess
from rgsc_jax.games.records import Referee
from rgsc_jax.play.engines.process import EngineError, end_group, engine_arguments
from rgsc_jax.play.players.player import RESIGN, Player

_SETTING = r"option\.[^=]+=.*|go\.(movetime|depth|nodes)=[1-9][0-9]{0,9}"


def check_has_uci(game: Game) -> None:
    if game.notation.records != "pgn":
        raise UsageError(f"UCI is spoken for pgx:chess, not for {game.name}.")


class UciPlayer(Player):
    """Of the command's words, option.NAME=VALUE sets an option and go.NAME=N limits its search."""

    batch_limit = 1

    def __init__(self, game: Game, command: str, timeout: float) -> None:
        check_has_uci(game)
        super().__init__(f"uci:{command}")
        trust.check(self.name)
        self._chess, words, self._game = python_chess(), engine_arguments(command), object()
        ours = [x for x in words[1:] if x.startswith(("option.", "go."))]
        for word in (x for x in ours if not re.fullmatch(_SETTING, x)):
            forms = "'option.Skill Level=0', go.movetime=100, go.depth=1 or go.nodes=1000"
            raise UsageError(f"cannot read {word[:40]!r} in {self.name}. Write it like {forms}.")
        given, program = dict(x.split("=", 1) for x in ours), [x for x in words if x not in ours]
        limits = {k[3:]: int(x) for k, x in given.items() if k.startswith("go.")}
        seconds = limits.pop("movetime", 1000 * timeout if limits else 100) / 1000
        self._limit = self._chess.engine.Limit(seconds, **limits)
        options = {"timeout": timeout, "setpgrp": True, "stderr": subprocess.DEVNULL}
        with self._asking("uci"):
            self._engine = self._chess.engine.SimpleEngine.popen_uci(program, **options)
        try:
            self._engine.configure({k[7:]: x for k, x in given.items() if k.startswith("option.")})
        except self._chess.engine.EngineError as error:
            self.close()
            raise UsageError(f"{self.name}: {error}.") from None

    def choose(self, referee: Referee, allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        board = self._chess.Board(referee.set_up.fen or self._chess.STARTING_FEN)
        for name in referee.names[0]:
            board.push_uci(name)
        with self._asking(f"go, at move {board.fullmove_number}"):
            move = self._engine.play(board, self._limit, game=self._game).move
        if not move:
            return np.array([RESIGN])
        action = referee.game.action_named(move.uci(), None, referee.colour)
        if action is None or not allowed[0, action]:
            raise EngineError(f"{self.name} played {move}, which Pgx lacks in {board.fen()}.")
        return np.array([action])

    def game_ended(self) -> None:
        self._game = object()  # by which the library knows to send `ucinewgame`

    def close(self) -> None:
        end_group(self._engine.transport.get_pid())
        self._engine.close()

    @contextlib.contextmanager
    def _asking(self, what: str) -> Iterator[None]:
        try:
            yield
        except (self._chess.engine.EngineError, OSError) as error:  # a timeout too
            cause = str(error) or "it did not answer in time. If it is only slow, raise --timeout"
            raise EngineError(f"{self.name} failed at {what}: {cause}.") from None
