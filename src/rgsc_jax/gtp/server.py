"""A player as a GTP version 2 engine."""

import importlib.metadata
import inspect
import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.players.player import Player
from rgsc_jax.records.record import COLOUR_NAMES, IllegalMove, Record
from rgsc_jax.records.results import result_text
from rgsc_jax.records.sgf_reader import read_sgf

_COLOURS = {"b": BLACK, "black": BLACK, "w": WHITE, "white": WHITE}


class Failure(Exception):
    """A `?` reply. GTP fixes the words of many, so the cause is a second argument, for the log."""


class GtpServer:
    def __init__(
        self, game: Game, player: Player, seed: int, any_komi: bool, log: Callable[[str], None]
    ) -> None:
        self._game, self._player, self._any_komi, self._log = game, player, any_komi, log
        self._rng = np.random.default_rng(seed)
        self._komi = self._trained_komi = game.komi or 0.0
        self._history = [Record.start(game)]
        self._commands: dict[str, Callable[..., str | None]] = {
            "protocol_version": lambda: "2",
            "name": lambda: "rgsc-jax",
            "version": lambda: importlib.metadata.version("rgsc-jax"),
            "known_command": lambda name: str(name in self._commands).lower(),
            "list_commands": lambda: "\n".join(self._commands),
            "quit": lambda: None,
            "boardsize": self.boardsize,
            "clear_board": self.clear_board,
            "komi": self.komi,
            "play": self.play,
            "genmove": self.genmove,
            "undo": self.undo,
            "showboard": self.showboard,
            "final_score": self.final_score,
            "loadsgf": self.loadsgf,
        }
        if game.notation.hexagonal:  # HexGui asks for this on connecting
            self._commands["hexgui-analyze_commands"] = lambda: None

    def serve(self, lines: Iterable[str]) -> Iterator[str]:
        """The reply to each command, until `quit`."""
        for line in lines:
            words = re.sub(r"[\x00-\x08\x0b-\x1f\x7f\ufeff]", "", line).split("#")[0].split()
            if not words:
                continue
            number = words.pop(0) if re.fullmatch(r"[0-9]+", words[0]) else ""
            name, *arguments = words or [""]
            try:
                yield f"={number} {self._run(name.lower(), arguments) or ''}\n\n"
            except Failure as failure:
                if len(failure.args) > 1:
                    self._log(f"{' '.join(words)[:80]}: {failure.args[1]}")
                yield f"?{number} {failure.args[0]}\n\n"
            else:
                if name.lower() == "quit":
                    return

    def _run(self, name: str, arguments: list[str]) -> str | None:
        if name not in self._commands:
            raise Failure("unknown command")
        try:
            inspect.signature(self._commands[name]).bind(*arguments)
        except TypeError:
            raise Failure("syntax error", "wrong number of arguments") from None
        return self._commands[name](*arguments)

    def boardsize(self, width: str, height: str | None = None) -> None:
        """HexGui gives both a width and a height."""
        if {_number(width), _number(height or width)} != {self._game.board_shape[0]}:
            raise Failure("unacceptable size", f"this player plays {self._game.name} only")
        self.clear_board()

    def clear_board(self) -> None:
        self._history = [Record.start(self._game)]

    def komi(self, text: str) -> None:
        komi = _number(text)
        if komi != self._trained_komi:
            if not self._any_komi:
                raise Failure(
                    f"unacceptable komi {komi:g}: this player plays for {self._trained_komi:g}. "
                    "Start it with --any-komi to go on regardless"
                )
            self._log(
                f"komi {komi:g} counts in final_score only; "
                f"moves are chosen for {self._trained_komi:g}"
            )
        self._komi = komi

    def play(self, colour: str, move: str) -> None:
        side = _colour(colour)
        if move.lower() == "resign":  # HexGui passes a resignation on as a move
            self._history.append(self._history[-1])
            return
        try:
            self._history.append(self._history[-1].play(side, move))
        except IllegalMove as error:
            raise Failure("illegal move", str(error)) from None

    def genmove(self, colour: str) -> str:
        try:
            record = self._history[-1].turn_of(_colour(colour))
        except IllegalMove as error:
            raise Failure(f"cannot move: {error}") from None
        if not record.ended:
            move = record.view.name(int(self._player.move(record.referee, self._rng)[0]))
        elif self._game.extra_action == "pass":
            move = "pass"
        else:
            return "resign"
        self.play(colour, move)
        return move.upper() if self._game.notation.gtp_capitals and move != "pass" else move

    def undo(self) -> None:
        if len(self._history) == 1:
            raise Failure("cannot undo")
        self._history.pop()

    def showboard(self) -> str:
        game, size = self._game, self._game.board_shape[0]
        lines = ["", "   " + " ".join(game.column_letters[:size].upper())]
        for index, row in enumerate(self._history[-1].stones):
            label, slant = (
                game.action_names[index * size][1:],
                " " * index * game.notation.hexagonal,
            )
            lines.append(f"{slant}{label:>2} " + " ".join(".XO"[stone] for stone in row))
        return "\n".join(lines)

    def final_score(self) -> str:
        record = self._history[-1]
        if not record.ended and self._game.final_lead(record.stones) is None:
            raise Failure("cannot score", "neither side has connected")
        return result_text(self._game, record.stones, record.black_reward, self._komi)

    def loadsgf(self, *words: str) -> str:
        """`loadsgf FILE [MOVE]` loads the position before that move. The name may hold spaces."""
        numbered = len(words) > 1 and re.fullmatch(r"[0-9]{1,9}", words[-1])
        if not words:
            raise Failure("syntax error", "no file is given")
        path, before = (words[:-1], max(1, int(words[-1]))) if numbered else (words, None)
        try:
            records, komi, *_ = read_sgf(Path(" ".join(path)), self._game, before)
        except UsageError as error:
            raise Failure(f"cannot load file: {' '.join(str(error).split())}") from None
        if komi is not None and self._game.komi is not None:
            self.komi(str(komi))
        self._history = records
        return COLOUR_NAMES[records[-1].view.colour(records[-1].referee.colour)].lower()


def _colour(text: str) -> int:
    if text.lower() not in _COLOURS:
        raise Failure("syntax error", "the colour must be b or w")
    return _COLOURS[text.lower()]


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise Failure("syntax error", f"{text[:20]!r} is not a number")
