"""Chess records, which python-chess reads and writes. It passes over what it does not know, and
would take `Sf3` for a pawn's move, so we look for such words first."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rgsc_jax.base.files import as_text
from rgsc_jax.games.notation import MAX_MOVES, python_chess
from rgsc_jax.games.records.referee import USUAL, SetUp
from rgsc_jax.games.records.transcript import Transcript, Unusable

_RESULTS = {"1-0": "B+", "0-1": "W+", "1/2-1/2": "0"}
"""As SGF has them, where B is whoever moves first."""
_NEXT_GAME = r'(?<=[^\]\s])\s*+(?=\[\w++ ++")|(?:(?<=1-0|0-1|1/2)|(?<=\*))\s++(?=1\.)'
_NO_MOVES = r'(?m)\{[^{}]*+\}|;.*|^%.*|^\s*+\[\w++\s++".*"\s*+\]|\$\d++|\be\.p\.'
_MOVE = r"([PNBRQK]?[a-h]?[1-8]?[-x]?[a-h][1-8](=?[NBRQnbrq])?|O-O(-O)?|N|D)[^\w{}]*"


def split_pgn(data: bytes) -> Iterator[str]:
    """The text of each game, however they are set apart."""
    texts = re.split(_NEXT_GAME, as_text(data).replace("\ufeff", ""))
    return (x for x in texts if re.search(r'\[\w+ +"|^\s*1\.|\b[a-h][34]\b', x))


def transcribe_pgn(text: str) -> Transcript:
    """Its main line."""
    pgn, tags, moves = python_chess().pgn, dict[str, str](), list[tuple[int, str]]()
    comments, place, boards = dict[int, list[str]](), "its tags", list[Any]()

    class Reader(pgn.BaseVisitor):  # type: ignore[name-defined]
        def visit_header(self, name: str, value: str) -> None:
            tags[name] = value

        def visit_result(self, result: str) -> None:
            tags["Result"] = tags["Result"] if tags.get("Result") in _RESULTS else result

        def visit_board(self, board: Any) -> None:
            boards.extend([] if boards else [board.copy()])

        def begin_variation(self) -> Any:
            return pgn.SKIP

        def begin_parse_san(self, board: Any, name: str) -> None:
            nonlocal place
            place = f"move {board.fullmove_number}{'.' if board.turn else '...'} {name}"

        def visit_move(self, board: Any, move: Any) -> None:
            if not move:
                raise ValueError("chess has no pass")
            moves.append((int(not board.turn), move.uci()))

        def visit_comment(self, comment: str) -> None:
            if words := re.sub(r"\[%[^]]*+\]", "", comment).strip():  # without clocks
                comments.setdefault(len(moves), []).append(words)

        def result(self) -> None:
            pass

    # A blank line would end the game, and what follows a tag on its line would be lost.
    text = re.sub(r'\n\s*\n|(?<="\]) *(?=[0-9]|\[\w)', "\n", text.strip())
    words = re.sub(_NO_MOVES, " ", text)
    for found in re.finditer(r"[^\s().…]+", words):
        if re.search(r"[^\W\d½]|[{}♔-♟]", found[0]) and not re.fullmatch(_MOVE, found[0]):
            number = re.findall(r"(\d+)\s*+\.", f"1.{words[: found.start()]}")[-1]
            raise Unusable("not PGN", f"at move {number}, {found[0][:20]!r} is no English move.")
    if words.count("(") != words.count(")"):
        raise Unusable("not PGN", "a variation's brackets do not match. Is it cut short?")
    try:
        pgn.read_game(io.StringIO(text), Visitor=Reader)
    except ValueError as error:
        raise Unusable("an illegal move", f"at {place}: {str(error)[:200]}.") from None
    if boards[0].chess960 or boards[0].uci_variant != "chess":
        variant = tags.get("Variant", "Chess960")[:20]
        raise Unusable("another game", f"it records {variant}, not chess.")
    if len(moves) > MAX_MOVES:
        raise Unusable("too long", f"it is over the limit of {MAX_MOVES} moves.")
    fen, ending = boards[0].fen(), tags.get("Termination", "").lower()
    result = _RESULTS.get(tags.get("Result", ""), "")
    cause = "T" if "time" in ending else "F" * bool(re.search("abandon|forfeit|infraction", ending))
    white, black = (tags.get(x, "").removeprefix("?") for x in ("White", "Black"))
    set_up = USUAL if fen == python_chess().STARTING_FEN else SetUp(fen=fen)
    result += cause * ("+" in result)
    return Transcript(set_up, moves, comments, None, (white, black), result, "")


def write_pgn(
    fen: str, names: Sequence[str], properties: dict[str, str], comments: Mapping[int, str]
) -> str:
    """The `properties` are SGF's."""
    chess = python_chess()
    nodes = [game := chess.pgn.Game()]
    game.setup(fen or chess.STARTING_FEN)
    tags = {"PB": "White", "PW": "Black", "GC": "Event", "GN": "Event"}
    game.headers.update({tags[k]: " ".join(x.split()) for k, x in properties.items() if k in tags})
    result = properties.get("RE", "")[:2]
    game.headers["Result"] = next((k for k, x in _RESULTS.items() if x == result), "*")
    for name in names:
        nodes.append(nodes[-1].add_variation(chess.Move.from_uci(name)))
    for ply, comment in comments.items():
        nodes[ply].comments = [comment]
    return f"{game.accept(chess.pgn.StringExporter())}\n\n"
