"""The commands of our GTP engine."""

import dataclasses
import re
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from rgsc_jax.base import UsageError, as_path, write_output
from rgsc_jax.base.files import read_bytes
from rgsc_jax.games import make_game, parse_game
from rgsc_jax.games.game import BLACK, WHITE, Game
from rgsc_jax.games.records import Moves, Record, SetUp, result_text, write_record
from rgsc_jax.games.records.reader import MAX_MEGABYTES, parse_record, stated_size
from rgsc_jax.games.records.record import COLOUR_NAMES, IllegalMove
from rgsc_jax.play.engines import gtp_protocol
from rgsc_jax.play.engines.gtp_protocol import COLOURS, Failure, Reply, colour_of, number_of
from rgsc_jax.play.engines.thinking import Clock, NetworkEngine, PlayerEngine, spoken
from rgsc_jax.store.directory import own_version

_FEWEST_MOVES_TO_COME = 12


class GtpServer:
    def __init__(
        self,
        game: Game,
        chooser: PlayerEngine | NetworkEngine,
        log: Callable[[str], None],
        engine_for: Callable[[Game], NetworkEngine] | None = None,
    ) -> None:
        """`engine_for` gives the player for another size of the game, if it can play one."""
        self._game, self._chooser, self._log, self._engine_for = game, chooser, log, engine_for
        self._komi: float | None = None  # the game's own
        self._time: tuple[float, float, int] | None = None
        self._unlimited = False
        self.clear_board()
        self._commands: dict[str, Callable[..., Reply]] = {
            "protocol_version": lambda: "2",
            "name": lambda: "rgsc-jax",
            "version": own_version,
            "known_command": lambda name: str(name in self._commands).lower(),
            "list_commands": lambda: "\n".join(self._commands),
            "quit": lambda: None,
            "showboard": lambda: "\n" + self._game.diagram(self._history[-1].stones),
            "gogui-analyze_commands": lambda: (
                "string/Show board/showboard\nstring/Score/final_score"
            ),
        }
        names = "boardsize clear_board komi play genmove undo final_score final_status_list"
        names += " loadsgf printsgf time_settings time_left"
        names += " fixed_handicap set_free_handicap place_free_handicap" * game.free_play
        self._commands |= {name: getattr(self, name) for name in names.split()}
        if isinstance(chooser, NetworkEngine):
            self._commands["lz-analyze"] = self.lz_analyze
        if game.notation.hexagonal:  # HexGui asks for this on connecting
            self._commands["hexgui-analyze_commands"] = lambda: None

    def serve(self, lines: Iterable[str]) -> Iterator[str]:
        return gtp_protocol.serve(self._commands, lines, self._log)

    def boardsize(self, width: str, height: str | None = None) -> None:
        """HexGui gives both a width and a height."""
        size, other = number_of(width), number_of(height or width)
        if size != other or size != self._game.board_shape[0]:
            if size != other or size % 1 or not self._engine_for:
                raise Failure("unacceptable size", f"this player plays {self._game.name} only")
            try:
                game = make_game(parse_game(self._game.name).at_size(int(size)))
            except UsageError as error:
                raise Failure("unacceptable size", str(error)) from None
            self._game = game.without_move_limit()
            self._chooser = self._engine_for(self._game)
            if self._time:
                self._prepare_for_the_clock()
        self.clear_board()

    def clear_board(self) -> None:
        self._history = [Record.start(self._game, SetUp(komi=self._komi))]
        self._reset_clocks()

    def komi(self, text: str) -> None:
        komi, own = number_of(text), self._game.komi
        if komi != (own or 0):
            trained = "" if own is None else f"is used, though the player was trained for {own:g}"
            self._log(f"komi {komi:g} {trained or f'means nothing in {self._game.name}'}")
        self._komi = None if own is None else komi

    def play(self, colour: str, move: str) -> None:
        side = colour_of(colour)
        if move.lower() == "resign":  # HexGui passes a resignation on as a move
            self._history.append(dataclasses.replace(self._record, resigned=side))
            return
        try:
            record = self._turn_of(side).play(side, move)
        except IllegalMove as error:
            raise Failure("illegal move", str(error)) from None
        placed = self._game.free_play and side != self._record.colour and move.lower() != "pass"
        self._history.append(record.begun_anew(1 - side) if placed else record)

    def genmove(self, colour: str) -> str:
        started, side = time.monotonic(), colour_of(colour)
        record, clock = self._to_move(side), self._clocks.get(side)
        if record.ended and self._game.extra_action != "pass":
            return "resign"
        to_come = max(_FEWEST_MOVES_TO_COME, int((record.stones == 0).sum()) // 2)
        deadline, think = started + (clock.allowance(to_come) if clock else 0), self._chooser.think
        is_late = (lambda _: time.monotonic() > deadline) if clock else None
        move = "pass" if record.ended else spoken(record, think(record, is_late).line[0])
        self.play(colour, move)
        if clock:
            clock.spend(time.monotonic() - started)
        return move

    def lz_analyze(self, *words: str) -> Iterator[str | None]:
        """`lz-analyze [COLOUR] [[interval] CENTISECONDS] [minmoves N] [maxmoves N]`."""
        assert isinstance(self._chooser, NetworkEngine)
        rest, side = [word for word in words if word.lower() != "interval"], self._record.colour
        if rest and rest[0].lower() in COLOURS:
            side = colour_of(rest.pop(0))
        shown = {"minmoves": 0, "maxmoves": 20}
        while at := [i for i, word in enumerate(rest[:-1]) if word.lower() in shown]:
            shown[rest.pop(at[0]).lower()] = int(number_of(rest[at[0] + 1], 0))
            del rest[at[0]]
        if rest[1:]:
            raise Failure("syntax error", "it takes a colour, an interval, minmoves and maxmoves")
        seconds, record = (number_of(rest[0], 0) if rest else 0) / 100 or 1.0, self._to_move(side)
        return iter(()) if record.ended else self._chooser.analyse(record, seconds, *shown.values())

    def undo(self) -> None:
        if len(self._history) == 1:
            raise Failure("cannot undo")
        self._history.pop()

    def final_score(self) -> str:
        record = self._record
        if record.resigned is not None:
            return f"{'WB'[record.resigned]}+R"
        if not record.ended and self._game.final_lead(record.stones) is None:
            raise Failure("cannot score", "neither side has connected")
        return result_text(self._game, record.stones, record.black_reward, self._komi)

    def final_status_list(self, status: str) -> str:
        """Every stone is alive, as it is in our count."""
        if status.lower() not in ("alive", "dead", "seki"):
            raise Failure("syntax error", "the status must be alive, dead or seki")
        cells = np.flatnonzero(self._record.referee.stones).tolist() * (status.lower() == "alive")
        return " ".join(spoken(self._record, cell) for cell in cells)

    def loadsgf(self, *words: str) -> str:
        """`loadsgf FILE [MOVE]` loads the position before that move. The name may hold spaces."""
        numbered = len(words) > 1 and re.fullmatch(r"[0-9]{1,9}", words[-1])
        if not words:
            raise Failure("syntax error", "no file is given")
        path, before = (words[:-1], max(1, int(words[-1]))) if numbered else (words, None)
        try:
            name, game = " ".join(path), self._game
            size = stated_size(data := read_bytes(as_path(name), MAX_MEGABYTES), name, 1)
            if size and self._engine_for:
                game = make_game(parse_game(game.name).at_size(size)).without_move_limit()
            sgf = parse_record(data, name, game, 1, before)
        except UsageError as error:
            raise Failure(f"cannot load file: {' '.join(str(error).split())}") from None
        if game.board_shape != self._game.board_shape:
            self.boardsize(str(size))
        if sgf.games_in_file > 1:
            self._log(f"the file holds {sgf.games_in_file} games, and the first is loaded")
        if (komi := sgf.records[0].referee.set_up.komi) is not None:
            self.komi(str(komi))
        self._history = sgf.records
        return COLOUR_NAMES[sgf.records[-1].colour].lower()

    def printsgf(self, *words: str) -> str | None:
        """To a file, or with none or `-` as the reply."""
        record, name = self._record, " ".join(words)
        result = {"RE": self.final_score()} if record.ended or record.resigned is not None else {}
        if result and record.view.exchanged:  # in our records each player keeps a colour
            result["RE"] = result["RE"].translate(str.maketrans("BW", "WB"))
        text = write_record(self._game, Moves.of(record.referee), result)
        if name in ("", "-"):
            return text.strip()
        try:
            write_output(as_path(name), text, "name")
        except (OSError, ValueError, UsageError) as error:
            raise Failure("cannot write file", str(error)) from None
        return None

    def time_settings(self, main: str, period: str, stones: str) -> None:
        limits = number_of(main, 0), number_of(period, 0), int(number_of(stones, 0))
        self._unlimited = (limits[1] > 0 and not limits[2]) or not any(limits[:2])  # as GTP has it
        self._time = None if self._unlimited else limits
        self._reset_clocks()
        if self._time:
            self._prepare_for_the_clock()

    def time_left(self, colour: str, seconds: str, stones: str) -> None:
        side, left, count = colour_of(colour), number_of(seconds), int(number_of(stones, 0))
        if self._unlimited:
            return
        if not self._clocks:
            self._prepare_for_the_clock()
        clock = self._clocks.setdefault(side, Clock(left))
        clock.left, clock.stones = left, count

    def fixed_handicap(self, count: str) -> str:
        try:
            return self._handicap(self._game.handicap_cells(self._handicap_count(count)))
        except UsageError as error:
            raise Failure("invalid number of stones", str(error)) from None

    def place_free_handicap(self, count: str) -> str:
        """The fixed points. GTP lets an engine place fewer stones than it is offered."""
        for stones in range(min(self._handicap_count(count), 9), 2, -1):
            try:
                return self._handicap(self._game.handicap_cells(stones))
            except UsageError:
                continue
        return self.fixed_handicap("2")

    def set_free_handicap(self, *points: str) -> None:
        cells = {self._record.view.action(point) for point in points} - {None, self._game.cells}
        if not 2 <= len(cells) == len(points) < self._game.cells:
            raise Failure("bad vertex list")
        self._handicap([cell for cell in cells if cell is not None])

    @property
    def _record(self) -> Record:
        """The present one. The komi may have changed since it was made."""
        if self._history[-1].referee.set_up.komi != self._komi and self._komi is not None:
            self._history[-1] = self._history[-1].with_komi(self._komi)
        return self._history[-1]

    def _turn_of(self, colour: int) -> Record:
        record = self._record
        if self._game.free_play and colour != record.colour and not record.ended:
            return record.begun_anew(colour)  # a pass in between would look like an offer to end
        try:
            return record.turn_of(colour)
        except IllegalMove:
            if self._game.forced_passes:
                raise
            return self._record.begun_anew(colour)  # GUIs set a position up stone by stone

    def _to_move(self, colour: int) -> Record:
        try:
            return self._turn_of(colour)
        except IllegalMove as error:
            raise Failure(f"cannot move: {error}") from None

    def _handicap_count(self, text: str) -> int:
        count = number_of(text)
        if count % 1 or not 2 <= count < self._game.cells:
            raise Failure("invalid number of stones")
        return int(count)

    def _handicap(self, cells: list[int]) -> str:
        if self._record.stones.any():
            raise Failure("board not empty")
        self._history = [Record.start(self._game, SetUp.handicap(self._game, cells, self._komi))]
        return " ".join(spoken(self._record, cell) for cell in cells)

    def _reset_clocks(self) -> None:
        self._clocks = {side: Clock(*self._time) for side in (BLACK, WHITE) if self._time}

    def _prepare_for_the_clock(self) -> None:
        """Plays a move aside, so that nothing is left to compile while the clock runs."""
        record = Record.start(self._game, SetUp(komi=self._komi))
        record.play(BLACK, spoken(record, self._chooser.think(record, bool).line[0]))
        record.begun_anew(WHITE)
        if not isinstance(self._chooser, NetworkEngine):
            self._log("only a network's search can be cut short, so this player ignores the clock")
