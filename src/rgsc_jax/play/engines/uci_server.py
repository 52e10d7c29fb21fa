"""Our UCI engine. It searches in a thread of its own, so that commands are answered meanwhile."""

import contextlib
import dataclasses
import functools
import math
import re
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.games.game import Game
from rgsc_jax.games.notation import python_chess
from rgsc_jax.games.records import Record, SetUp
from rgsc_jax.games.records.record import IllegalMove
from rgsc_jax.play.engines.thinking import Clock, Enough, NetworkEngine, PlayerEngine
from rgsc_jax.store.directory import own_version

_MOVES_TO_COME = 30
_COMMAND = r"\b(uci|isready|position|go|stop|ponderhit|quit|setoption)\b(.*)"


class UciServer:
    def __init__(
        self, game: Game, engine: NetworkEngine | PlayerEngine, say: Callable[[str], None]
    ):
        self._game, self._engine, self._say = game, engine, say
        self._chess = python_chess()
        self._board: Any = self._chess.Board()
        self._stop, self._released = threading.Event(), threading.Event()
        self._deadline, self._seconds = math.inf, math.inf
        self._start = functools.lru_cache(maxsize=4)(lambda fen: Record.start(game, SetUp(fen=fen)))
        self._after = functools.lru_cache(maxsize=1024)(lambda x, name: x.play(x.colour, name))

    def serve(self, lines: Iterable[str]) -> None:
        """Until `quit`, or the end of the lines. Words that it does not know are passed over."""
        with ThreadPoolExecutor(max_workers=1) as pool:
            search = ready = pool.submit(self._compile)
            try:
                for line in lines:
                    found = re.search(_COMMAND, line)
                    match found and found[1]:
                        case "uci":
                            self._say(f"id name rgsc-jax {own_version()}\nuciok")
                        case "isready":
                            ready.result()
                            self._say("readyok")
                        case "position" if found:
                            self._set_position(found[2])
                        case "go" if found:
                            self._end(search)
                            search = self._go(pool, found[2])
                        case "ponderhit":
                            self._deadline = time.monotonic() + self._seconds
                            self._released.set()
                        case "stop":
                            self._end(search)
                        case "quit":
                            return
                self._released.set()  # a script's last search is left to finish
                search.result()
            finally:
                self._end(search)

    def _end(self, search: Future) -> None:
        self._stop.set()
        self._released.set()
        search.result()

    def _compile(self) -> None:
        """So that the clock does not pay for it."""
        board = self._chess.Board()
        board.push_uci("e2e4")
        self._choose(board, [], bool)

    def _set_position(self, text: str) -> None:
        start, _, moves = (x.strip() for x in text.partition("moves"))
        try:
            fen = self._chess.STARTING_FEN if start == "startpos" else start.removeprefix("fen")
            self._board = self._chess.Board(fen)
            for name in moves.lower().split():
                self._board.push_uci(name)
        except ValueError as error:
            self._board = self._chess.Board(None)  # rather no move than one for another position
            self._say(f"info string cannot set that position: {error}")

    def _go(self, pool: ThreadPoolExecutor, text: str) -> Future:
        given = {name: int(x) for name, x in re.findall(r"([a-z]+)\s+(-?[0-9]{1,18})\b", text)}
        side, self._seconds = "bw"[self._board.turn], given.get("movetime", math.inf) / 1000
        if (left := given.get(f"{side}time")) is not None:
            clock = Clock(left / 1000, min(given.get(f"{side}inc", 0), left / 2) / 1000, 1)
            share = clock.allowance(given.get("movestogo", _MOVES_TO_COME) + 1)
            self._seconds = min(self._seconds, share)
        self._deadline = math.inf if "ponder" in text else time.monotonic() + self._seconds
        self._stop.clear()
        if "infinite" in text or "ponder" in text:
            self._released.clear()
        most = min(given.get("nodes", math.inf), 4 ** min(given.get("depth", 20), 20))

        def enough(done: int) -> bool:
            return done >= most or self._stop.is_set() or time.monotonic() > self._deadline

        def search(board: Any) -> None:
            move = self._choose(board, text.partition("searchmoves")[2].split(), enough, self._say)
            self._released.wait()
            self._say(f"bestmove {move}")

        return pool.submit(search, self._board.copy())

    def _choose(self, board: Any, only: list[str], enough: Enough, say: Callable = str) -> str:
        """A legal move whenever there is one, even where our rules have no game to search."""
        names = [x.uci() for x in board.legal_moves]
        names = [x for x in names if x in only] or names
        try:
            record = self._record(board) if names else None
        except UsageError as error:
            say(f"info string {error}")
            record = None
        if record is None or record.ended:
            return [*names, "0000"][0]
        referee, allowed = record.referee.copy(), np.zeros((1, self._game.num_actions), bool)
        allowed[0, np.array([self._game.action_named(x, None, record.colour) for x in names])] = 1
        referee.states = referee.states.replace(legal_action_mask=allowed)
        narrowed = dataclasses.replace(record, referee=referee)
        line, value, nodes = self._engine.think(narrowed, enough)
        best = referee.name(line[0])
        if value is not None:
            say(f"info depth {len(line)} nodes {nodes} score cp {1000 * value:z.0f} pv {best}")
        return best

    def _record(self, board: Any) -> Record:
        """With its history, from which repetitions count, if our rules can follow that."""
        with contextlib.suppress(IllegalMove, UsageError):
            names = (x.uci() for x in board.move_stack)
            record = functools.reduce(self._after, names, self._start(board.root().fen()))
            return record.turn_of(record.colour)
        return (record := self._start(board.fen())).turn_of(record.colour)
