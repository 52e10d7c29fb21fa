import functools
import itertools
import queue
import re
import subprocess
import sys

import pytest

from rgsc_jax.games import make_game
from rgsc_jax.play.engines.gtp_server import GtpServer
from rgsc_jax.play.engines.thinking import Clock, NetworkEngine, PlayerEngine
from rgsc_jax.play.players.analyst import Analyst, IncrementalSearch
from rgsc_jax.play.players.player import DevicePlayer, random_policy
from rgsc_jax.store.run import find_snapshot
from tests.helpers import SUPERKO, random_games

game_of = functools.cache(lambda name: make_game(name).without_move_limit())


class Engine:
    def __init__(self, name, chooser=None):
        self.log, random = [], PlayerEngine(DevicePlayer("", random_policy), 0)
        self.server = GtpServer(game_of(name), chooser or random, self.log.append)

    def __call__(self, commands):
        """The reply to the last of the commands. Those before it must succeed."""
        *earlier, last = (reply.rstrip() for reply in self.server.serve(commands.split(";")))
        assert all(reply.startswith("=") for reply in earlier), earlier
        return last

    def board(self):
        return ["".join(line.split()[1:]) for line in self("showboard").splitlines()[2:]]


def plays(moves):
    return ";".join(f"play {'bw'[ply % 2]} {move}" for ply, move in enumerate(moves.split()))


@pytest.mark.slow
def test_a_session_of_a_new_process_with_a_run(tiny_run):
    session = (
        "\ufeff1 protocol_version\r\n# comment\n\n2\tNAME # why\nfly\n"
        "7 boardsize 3 3\ngenmove black\n9 quit\nname\n"
    )
    command = [sys.executable, "-m", "rgsc_jax", "gtp", tiny_run.path]
    done = subprocess.run(command, input=session.encode(), capture_output=True, timeout=600)
    replies = done.stdout.decode().split("\n\n")
    assert replies.pop(4)[2:] in make_game("hex3").action_names
    assert (done.returncode, replies) == (
        0,
        ["=1 2", "=2 rgsc-jax", "? unknown command", "=7 ", "=9 ", ""],
    )


@pytest.mark.parametrize(
    ("commands", "reply"),
    [
        ("known_command undo", "= true"),
        ("known_command fly", "= false"),
        ("boardsize 9", "? unacceptable size"),
        ("boardsize five", "? syntax error"),
        ("komi 7.50", "="),
        ("komi nan", "? syntax error"),
        ("3 play b", "?3 syntax error"),
        ("play red a1", "? syntax error"),
        ("play b f1", "? illegal move"),
        ("play B A1;play WHITE a1", "? illegal move"),
        ("play b a2;play b b1;play w a1", "? illegal move"),
        ("undo", "? cannot undo"),
        ("fixed_handicap 5", "? invalid number of stones"),
        ("set_free_handicap a1 a1", "? bad vertex list"),
        ("play b a1;final_status_list dead", "="),
        ("time_settings 60 -1 0", "? syntax error"),
        ("play b a1;clear_board;undo", "? cannot undo"),
        ("final_score", "= W+7.5"),
        ("play b c3;final_score", "= B+17.5"),
        ("play b a2;play b b1;play w e5;play b pass;play w pass;final_score", "= W+5.5"),
    ],
)
def test_go_replies(commands, reply):
    assert Engine("go5")(commands) == reply


def test_another_komi_counts_with_a_note():
    engine = Engine("go5")
    assert engine("play b c3;komi 25;play w pass;play b pass;final_score") == "= 0"
    assert "trained for 7.5" in engine.log[0]
    assert engine("clear_board;final_score") == "= W+25"
    assert "KM[25]" in engine("printsgf")


def test_handicaps():
    engine = Engine("go5")
    assert engine("fixed_handicap 2") == "= B2 D4"
    assert engine("place_free_handicap 3") == "? board not empty"
    assert engine("undo") == "? cannot undo"
    assert engine("clear_board;place_free_handicap 20") == "= B2 D4 B4 D2"
    assert (
        engine("clear_board;set_free_handicap a1 E5;play w c3;final_status_list alive")
        == "= E5 C3 A1"
    )
    assert "AB[ea][ae]" in engine("printsgf -")


def test_hexguis_swap_and_set_ups():
    engine = Engine("hex3")
    assert engine("play b a2;clear_board;play white b1;play black c3;play black c2") == "="
    assert engine.board() == [".O.", "..X", "..X"]
    assert engine("play b c1;final_score") == "= B+"


def test_a_clock_shares_its_time_and_enters_byo_yomi():
    clock = Clock(100, period=30, period_stones=3)
    assert clock.allowance(10) == pytest.approx(0.8 * (10 + 10) - 0.15)
    clock.spend(104)
    assert (clock.left, clock.stones) == (26, 2)
    clock.spend(10)
    assert clock.allowance(10) == pytest.approx(0.8 * 16 - 0.15)
    clock.spend(10)
    assert (clock.left, clock.stones) == (30, 3)


@pytest.fixture
def chooser(tiny_run):
    return NetworkEngine(Analyst.of(make_game("hex3-noswap"), find_snapshot(tiny_run)), 64, 0.0, 0)


@pytest.mark.slow
def test_the_search_stops_when_the_time_is_up(chooser, monkeypatch):
    grown, think = [], IncrementalSearch.think
    monkeypatch.setattr(IncrementalSearch, "think", lambda *x: grown.append(x[1]) or think(*x))
    engine = Engine("hex3-noswap", chooser)
    engine("time_settings 100000 0 0;genmove b")
    assert grown[-1] == 64
    engine("time_left w 0 0;genmove w")
    assert grown[-1] == 1
    engine("time_settings 0 1 0;time_left b 0 0;genmove b")
    assert grown[-1] == 64


def test_analysis_streams_until_the_next_command(chooser):
    commands = queue.Queue()
    for command in [*plays("a1 a2 b1 b2 a3").split(";"), "7 lz-analyze w interval 1"]:
        commands.put(command)
    replies = Engine("hex3-noswap", chooser).server.serve(iter(commands.get, None))
    assert list(itertools.islice(replies, 6))[-1] == "=7\n"
    line = next(x for x in replies if sum(map(int, re.findall(r"visits (\d+)", x))) > 100)
    assert re.match(
        r"info move (c[12]) visits \d+ winrate 10000 prior \d+ lcb \d+ order 0 pv \1\b", line
    )
    commands.put("quit")
    assert list(replies)[-2:] == ["\n", "= \n\n"]


def test_go_takes_moves_in_any_order_and_after_two_passes():
    engine = Engine("go5")
    engine("play w a1;play w b1;play b pass;play w pass;play w e5;play w pass;play w d5;play b c3")
    assert engine.board() == ["...OO", ".....", "..X..", ".....", "OO..."]
    assert engine("undo;undo;undo;undo") == "="
    assert engine.board() == ["....."] * 4 + ["OO..."]


def test_superko_is_refused_and_never_played():
    engine = Engine("go5")
    assert engine(plays(SUPERKO)) == "? illegal move"
    assert "superko" in engine.log[-1]
    chosen = set()
    for _ in range(150):
        chosen.add(engine("genmove b"))
        engine("undo")
    assert len(chosen) > 14
    assert f"= {SUPERKO.split()[-1].upper()}" not in chosen


def test_a_go_game_goes_on_past_the_limit_of_training():
    engine = Engine("go5")
    replies = [engine(f"genmove {'bw'[ply % 2]}") for ply in range(80)]
    assert sum(reply != "= pass" for reply in replies[50:]) > 10


def test_othello_with_a_forced_pass_given_or_left_out():
    game = make_game("othello4")
    moves, states = next(x for x in random_games("othello4") if game.cells in x[0])
    commands = plays(" ".join(game.action_names[move] for move in moves)).split(";")
    lead = int(states[-1].board.sum())
    for told in (commands, [command for command in commands if "pass" not in command]):
        assert (
            Engine("othello4")(";".join([*told, "final_score"]))
            == f"= {'B' if lead > 0 else 'W'}+{abs(lead)}"
        )
    ply = moves.index(game.cells)
    assert Engine("othello4")(";".join([*commands[:ply], f"genmove {'bw'[ply % 2]}"])) == "= pass"
    assert Engine("othello4")("play b pass") == "? illegal move"
    assert Engine("othello4")("genmove w") == "? cannot move: it is Black's turn"


@pytest.mark.parametrize(
    ("commands", "board", "score"),
    [
        (
            "play w swap-pieces;play b c3;play w b2;play b c2;play w c1",
            ["..O", "OOX", "..X"],
            "= W+",
        ),
        (
            "play w swap-pieces;play w c3;play b b2;play w c2;play b a3",
            [".X.", ".XO", "X.O"],
            "= B+",
        ),
        ("play w swap-sides", [".X.", "...", "..."], "? cannot score"),
    ],
    ids=["HexGui's swap", "MoHex's swap", "swap-sides"],
)
def test_hex_with_each_kind_of_swap(commands, board, score):
    engine = Engine("hex3")
    assert engine(f"play b b1;{commands};final_score") == score
    assert engine.board() == board


def test_loadsgf(tmp_path):
    path, engine = tmp_path / "my game.sgf", Engine("go5")
    path.write_text("(;SZ[5]KM[7.5];B[aa];W[be];B[cc])")
    assert engine(f"loadsgf {path} 3") == "= black"
    assert engine.board() == ["X....", ".....", ".....", ".....", ".O..."]
    path.write_text("(;SZ[5];B[aa];W[aa])")
    assert "move 2, White's [aa], is illegal: the point is taken" in engine(f"loadsgf {path}")
    assert engine("undo") == "="
    assert engine.board()[::4] == ["X....", "....."], "a refused file changes nothing"
    path.write_text("(;SZ[5]KM[0.5]AB[aa]AW[ee]PL[W])")
    assert (engine(f"loadsgf {path}"), engine("final_score")) == ("= white", "= W+0.5")


def test_a_resignation_is_the_result_until_play_goes_on():
    engine = Engine("go5")
    assert engine(plays("c3 b2 d4 resign") + ";final_score") == "= B+R"
    assert "RE[B+R]" in engine("komi 0.5;printsgf")
    assert engine("undo;final_score") == "= B+0.5"
    assert engine("play b resign;play w a1;final_score") == "= W+0.5"
    assert Engine("hex3")("play b resign;final_score") == "= W+R"


def test_stones_that_a_gui_sets_up_one_by_one_are_those_of_loadsgf(tmp_path):
    (tmp_path / "a.sgf").write_text("(;SZ[5]KM[7.5]AB[cc]AW[ae][be]PL[B])")
    by_moves, by_file = Engine("go5"), Engine("go5")
    by_moves("play b c3;play w a1;play w b1")
    by_file(f"loadsgf {tmp_path}/a.sgf")
    assert by_moves("printsgf") == by_file("printsgf")


@pytest.mark.slow
def test_analysis_shows_as_many_moves_as_are_asked_for(chooser):
    for words, count in ("minmoves 9", 9), ("maxmoves 2 minmoves 1", 2):
        analysis = Engine("hex3-noswap", chooser).server.lz_analyze("b", "1", *words.split())
        lines = itertools.islice(filter(None, analysis), 200)
        assert max(line.count("info move") for line in lines) == count


def test_printsgf_replaces_only_its_own_file(tmp_path):
    engine, path = Engine("go5"), tmp_path / "a.sgf"
    assert engine(f"printsgf {path};play b c3;printsgf {path}") == "="
    path.write_text("(;C[my notes])")
    assert (engine(f"printsgf {path}")[0], path.read_text()) == ("?", "(;C[my notes])")
