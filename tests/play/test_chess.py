"""Chess by its own tools: PGN, UCI from both sides, and the commands."""

import io
import json
import queue
import subprocess
import sys
import threading
import time

import chess
import chess.engine
import chess.pgn
import pytest

import rgsc_jax
from rgsc_jax import UsageError
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.collection import read_collection
from rgsc_jax.games.records.pgn import split_pgn, transcribe_pgn
from rgsc_jax.games.records.reader import parse_record
from tests.helpers import installed

SCHOLAR = ["e2e4", "e7e5", "d1h5", "b8c6", "f1c4", "g8f6", "h5f7"]
PLAIN = (
    '[White "Ann"]\n[Black "Bo"]\n[Result "1-0"]\n\n1. e4 e5 2. Qh5 Nc6 3. Bc4 Nf6 4. Qxf7# 1-0\n'
)
SITE = """[Event "Rated game"]
[White "Ann"]
[Black "Bo"]
[Variant "Standard"]

1. e4 { [%eval 0.2] [%clk 0:03:00] } 1... e5 $1 2. Qh5?! { Early; (too early?)

} (2. Nf3 Nc6 (2... d6 +=) 3. Bb5 N) 2... Nc6 ; or g6

3.Bc4 Nf6?? 4.Qxf7# 1-0
"""
MATE_IN_ONE = "6k1/5ppp/8/8/8/8/8/R3K3 w - - 0 1"


def moves_of(data):
    return [[name for _, name in transcribe_pgn(x).moves] for x in split_pgn(data)]


@pytest.mark.parametrize(
    "data",
    [
        (PLAIN + "\n" + SITE).encode(),
        PLAIN.encode("utf-8-sig") + SITE.replace("\n", "\r\n").encode("utf-8-sig"),
        (PLAIN + SITE).encode("utf-16"),
        ("My games\n\n" + PLAIN.replace("\n", " ") + PLAIN.replace("Ann", "Åse")).encode("latin-1"),
        (PLAIN.split("\n\n")[1] * 2).encode(),
    ],
)
def test_pgn_is_read_as_sites_and_programs_write_it(data):
    assert moves_of(data) == [SCHOLAR] * 2


def test_a_pgns_facts_are_kept_without_its_clocks():
    found = transcribe_pgn(SITE)
    assert (found.players, found.result, list(found.comments)) == (("Ann", "Bo"), "B+", [3])
    assert transcribe_pgn('[Termination "Time forfeit"]\n\n1. e4 0-1').result == "W+T"


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("1. e4 e5 2. Ke3", r"move 2\. Ke3"),
        ("1. e4 e5 2. Nf3 Ke6", r"move 2\.\.\. Ke6"),
        ("1. e4 e5 2. Sf3", "at move 2, 'Sf3'"),
        ("1. e4 e5 2. ♘f3", "at move 2, '♘f3'"),
        ("1. e4 -- 2. d4", "no pass"),
        ("1. e4 { cut 1... e5", "at move 1"),
        ("1. e4 (1. d4 1... e5", "brackets"),
        ('[Variant "Atomic"]\n\n1. e4', "Atomic, not chess"),
        ('[FEN "8/8 w - - 0 1"]\n\n1. e4', "its tags"),
    ],
)
def test_a_faulty_pgn_is_refused_with_its_place(text, place):
    with pytest.raises(UsageError, match=place):
        moves_of(text.encode())


def test_without_python_chess_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "chess.engine", None)
    with pytest.raises(UsageError, match=r"\.\[chess\]"):
        transcribe_pgn(PLAIN)


@pytest.mark.slow
def test_a_record_may_go_on_after_a_draw_that_nobody_claimed(tmp_path):
    text, game = "1. a3 a6 " + "Nf3 Nf6 Ng1 Ng8 " * 2 + "6. e4 e5 0-1", make_game("pgx:chess")
    records = parse_record(text.encode(), "x", game).records
    assert [x.ended for x in records] == [False] * 10 + [True, False, False]
    assert records[-1].referee.names == [["e2e4", "e7e5"]]
    (tmp_path / "a.pgn").write_text(f"{PLAIN}\n{text}\n\n1. e4 Ke7 1-0\n\n1. d4 *\n")
    (lines, lengths), rewards, skipped = read_collection(tmp_path, game, lambda count: None)
    assert (lengths.tolist(), rewards.tolist()) == ([7, 10], [1, -1])
    assert game.action_names[lines[0, 0]] == "e2e4"
    assert skipped == {"an illegal move": 1, "no result on the board": 1}


def command(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def boards_in(folder):
    for path in sorted(folder.glob("*.pgn")):
        game = chess.pgn.read_game(io.StringIO(path.read_text()))
        assert not game.errors
        yield game.headers, game.end().board()


@pytest.mark.slow
def test_analyse_takes_a_fen_and_a_pgn_and_the_run_keeps_its_games(chess_run, tmp_path, capsys):
    black = chess.Board(MATE_IN_ONE).mirror().fen()
    for fen, mate in (MATE_IN_ONE, "a1a8"), (black, "a8a1"):
        found = command(capsys, "analyse", chess_run.path, "--fen", fen)
        assert (found["move"], found["value"]) == (mate, 1)
    assert found["to_move"] == "Black"
    (tmp_path / "a.pgn").write_text(SITE)
    found = command(capsys, "analyse", chess_run.path, "--pgn", tmp_path / "a.pgn")
    assert (len(found["black_values"]), found["black_values"][-1]) == (8, 1)
    assert main(["analyse", str(chess_run.path), "--sgf", str(tmp_path / "a.pgn")]) == 2
    assert "--pgn for chess" in capsys.readouterr().err
    assert [
        x.is_game_over(claim_draw=True) or x.ply() == 512
        for _, x in boards_in(chess_run.path / "games")
    ] == [True]
    agent, hard = rgsc_jax.load_agent(chess_run), chess_run.buffer()
    (name,) = agent.search([["e2e4"]], simulations=0).move
    assert name[1] in "78"
    assert agent.evaluate(hard.states).value.shape == hard.plies.shape


@pytest.mark.slow
def test_stockfish_plays_whole_games_from_the_start_and_at_odds(tmp_path, capsys):
    engine = "uci:" + installed("stockfish 'option.Skill Level=20' go.depth=6")
    result = command(capsys, "match", "random", engine, "--games", 2, "--pgn", tmp_path)
    odds = chess.STARTING_FEN.replace("RNBQ", "RNB1")
    command(capsys, "match", engine, "random", "--games", 1, "--fen", odds, "--pgn", tmp_path)
    assert result["losses"] == 2
    games = list(boards_in(tmp_path))
    assert [x["Result"] for x, _ in games] == ["0-1", "1-0", "1-0"]
    assert all(board.is_checkmate() for _, board in games)
    assert (games[2][0]["White"], games[2][1].root().fen()) == (engine, odds)
    for wrong, status, cause in [
        ("uci:stockfish option.Skil=0", 2, "Skil"),
        ("uci:stockfish go.deep=1", 2, "go.depth=1"),
        ("uci:true", 1, "failed at uci"),
        ("uci:sleep 60", 1, "--timeout"),
    ]:
        assert main(["match", "random", wrong, "--timeout", "2"]) == status
        assert cause in capsys.readouterr().err


def engine_command(run):
    return [sys.executable, "-m", "rgsc_jax", "uci", str(run.path), "--simulations", "16"]


@pytest.mark.slow
def test_a_real_client_plays_a_whole_game_against_us_under_a_clock(chess_run):
    with chess.engine.SimpleEngine.popen_uci(engine_command(chess_run), timeout=300) as engine:
        engine.ping()
        board, left = chess.Board(), {chess.WHITE: 2.0, chess.BLACK: 2.0}
        while not board.is_game_over():  # which goes on past the draws at which Pgx stops
            clocks = {"white_clock": left[True], "black_clock": left[False]}
            started = time.monotonic()
            move = engine.play(
                board, chess.engine.Limit(**clocks, white_inc=0.1, black_inc=0.1)
            ).move
            left[board.turn] = max(0, left[board.turn] + 0.1 - time.monotonic() + started)
            assert move in board.legal_moves
            board.push(move)


@pytest.mark.slow
def test_our_engine_answers_while_it_searches_and_where_our_rules_have_stopped(chess_run):
    pipes, heard = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}, queue.Queue()
    with subprocess.Popen(engine_command(chess_run), text=True, bufsize=1, **pipes) as process:
        threading.Thread(target=lambda: [*map(heard.put, process.stdout)], daemon=True).start()

        def ask(text):
            print(text, file=process.stdin)
            while (line := heard.get(timeout=300)).startswith(("info", "id ")):
                pass
            return line.split()

        try:
            assert ask("uci") == ["uciok"]
            assert ask("nonsense\nposition startpos\ngo infinite\nisready") == ["readyok"]
            time.sleep(1)  # its tree is full by now, and it still may not answer
            assert ask("isready") == ["readyok"]
            assert ask("stop")[0] == "bestmove"
            assert ask("go ponder wtime 1000 btime 1000\nisready") == ["readyok"]
            assert ask("ponderhit")[0] == "bestmove"
            assert ask("go movetime 50 searchmoves a2a3")[1] == "a2a3"
            for fen, moves in [
                (chess.STARTING_FEN, "g1f3 g8f6 f3g1 f6g8 " * 3),
                ("k7/8/8/8/8/8/8/K6R b - - 120 300", "a8a7"),
                ("k7/8/8/8/8/8/8/K7 w - - 0 1", ""),
                ("R6R/3Q4/1Q4Q1/4Q3/2Q4Q/Q4Q2/pp1Q4/kBNN1KB1 w - - 0 1", ""),
                ("k7/8/8/8/PPPPPPPP/PPPPPPPP/8/K7 w - - 0 1", ""),
            ]:
                board = chess.Board(fen)
                [*map(board.push_uci, moves.split())]
                best = ask(f"position fen {fen} moves {moves}\ngo nodes 8")[1]
                assert chess.Move.from_uci(best) in board.legal_moves
            for hopeless in (f"fen {MATE_IN_ONE} moves a1a8", "startpos moves e2e5", "fen x"):
                assert ask(f"position {hopeless}\ngo depth 1") == ["bestmove", "0000"]
        finally:
            print("quit", file=process.stdin)
    assert process.returncode == 0
