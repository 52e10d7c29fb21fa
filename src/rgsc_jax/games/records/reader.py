"""One game of an SGF or PGN file, played through by the rules."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rgsc_jax.base import UsageError
from rgsc_jax.base.files import read_bytes
from rgsc_jax.games.game import Game
from rgsc_jax.games.notation import python_chess
from rgsc_jax.games.records import transcript as sgf
from rgsc_jax.games.records.pgn import split_pgn, transcribe_pgn
from rgsc_jax.games.records.record import COLOUR_NAMES, IllegalMove, Record, read_result
from rgsc_jax.games.records.referee import SetUp
from rgsc_jax.games.records.transcript import Transcript, Unusable, cell_named, transcribe

MAX_MEGABYTES = 4
_WITH_SUICIDE = "nz|new.?zealand|goe|ing|tromp"


class RecordedGame(NamedTuple):
    records: list[Record]  # before the first move, and after each move of the main line
    comments: list[str]  # one for each record
    players: tuple[str, str]  # Black's name and White's
    games_in_file: int
    result: str = ""  # as the record states it

    @property
    def black_reward(self) -> int | None:
        """By that result, for the player who is Black here."""
        stated = read_result(self.result)
        return None if stated is None else stated[0] * (-1) ** self.records[-1].view.exchanged


def read_record(
    path: Path, game: Game, before_move: int | None = None, number: int = 1
) -> RecordedGame:
    """The main line of the file's first game, or that of this `number`."""
    return parse_record(read_bytes(path, MAX_MEGABYTES), str(path), game, number, before_move)


def read_games(path: Path, game: Game) -> Iterator[RecordedGame]:
    texts = _texts(read_bytes(path, MAX_MEGABYTES), str(path), game)
    return (_parse(texts, str(path), game, None, x + 1) for x in range(len(texts)))


def parse_record(
    data: bytes, name: str, game: Game, number: int = 1, before_move: int | None = None
) -> RecordedGame:
    """As `read_record`, for the bytes of the file that messages call `name`."""
    return _parse(_texts(data, name, game), name, game, before_move, number)


def stated_size(data: bytes, name: str, number: int) -> int | None:
    """The side of that game's board, if it states a square one."""
    with contextlib.suppress(UsageError, IndexError, KeyError, ValueError):
        texts = list(sgf.split_games(data, name))
        return int(sgf.main_line(texts[number - 1])[0]["SZ"][0])
    return None


def check_has_records(game: Game, mend: str = "") -> None:
    if not game.has_records:
        raise UsageError(f"the moves of {game.name} are not points, as SGF's are. {mend}".strip())
    if game.notation.records == "pgn":
        python_chess()


def texts_in(data: bytes, name: str, game: Game) -> Iterator[str]:
    """That of each game in a file."""
    return split_pgn(data) if game.notation.records == "pgn" else sgf.split_games(data, name)


def transcript_of(text: str, game: Game) -> Transcript:
    return transcribe_pgn(text) if game.notation.records == "pgn" else transcribe(text, game)


def replay(transcript: Transcript, game: Game) -> Iterator[Record]:
    """The record before the first move, and after each."""
    record = Record.start(game, transcript.set_up)
    for number, (colour, value) in enumerate(transcript.moves, start=1):
        yield record
        if game.notation.records == "pgn" and record.turn_of(colour).ended:
            return  # nobody can mate any more, though the players went on
        try:
            record = _played(record, colour, _move_name(record, value.lower()), transcript.rules)
        except IllegalMove as error:
            written = f"{COLOUR_NAMES[colour]}'s [{value[:20]}]"
            message = f"move {number}, {written}, is illegal: {error}."
            raise Unusable("an illegal move", message) from None
    if transcript.last_turn not in (None, record.colour) and not record.ended:
        record = record.begun_anew(1 - record.colour)
    yield record


def _played(record: Record, colour: int, name: str, rules: str) -> Record:
    """A move that only the record's own rules allow gives a set-up position."""
    if name in ("", "pass") and record.referee.game.notation.hexagonal:
        return record if record.ended else record.begun_anew(1 - colour)
    try:
        return record.play(colour, name)
    except IllegalMove:
        game, cell = record.referee.game, record.view.action(name)
        if not game.superko or rules in ("", "chinese") or cell is None:
            raise
        if record.turn_of(colour).allows(cell) and "tromp" not in rules:  # it repeats a board
            return record.begun_anew(colour).play(colour, name)
        allowed = re.match(_WITH_SUICIDE, rules)
        if not allowed or (stones := game.suicide(record.stones, cell, colour)) is None:
            raise
        return Record.start(game, SetUp.of(stones, 1 - colour, record.referee.set_up.komi))


def _texts(data: bytes, name: str, game: Game) -> list[str]:
    check_has_records(game)
    if texts := list(texts_in(data, name, game)):
        return texts
    raise UsageError(f"{name} is not {game.notation.records.upper()}: no game begins in it.")


def _parse(
    texts: list[str], name: str, game: Game, before_move: int | None, number: int
) -> RecordedGame:
    if not 1 <= number <= len(texts):
        raise UsageError(f"{name} has no game {number}. Its last is game {len(texts)}.")
    try:
        transcript = transcript_of(texts[number - 1], game)
        records = list(itertools.islice(replay(transcript, game), before_move))
    except UsageError as error:
        raise UsageError(f"{name}{f', game {number}' * (len(texts) > 1)}: {error}") from None
    comments = ["\n".join(transcript.comments.get(ply, [])) for ply in range(len(records))]
    return RecordedGame(records, comments, transcript.players, len(texts), transcript.result)


def _move_name(record: Record, value: str) -> str:
    game = record.referee.game
    if game.extra_action == "pass" and value in ("", "tt"):
        return "pass"
    if not re.fullmatch(r"[a-z]{2}", value):
        return value
    if (cell := cell_named(game, value)) is None:
        if value == "pa" and game.forced_passes:
            return "pass"
        raise IllegalMove("the point is off the board")
    if record.referee.cell_of(game.action_at(cell)) != cell:
        raise IllegalMove("a disc does not come to rest there")
    return game.action_names[game.action_at(cell)]
