import functools
import subprocess
import sys

import pytest

from rgsc_jax.games import make_game
from rgsc_jax.gtp.server import GtpServer
from rgsc_jax.players.player import DevicePlayer, random_policy
from tests.helpers import SUPERKO, random_games

game_of = functools.cache(lambda name: make_game(name).without_move_limit())


class Engine:
    def __init__(self, name, any_komi=False):
        self.log = []
        self.server = GtpServer(
            game_of(name), DevicePlayer("", random_policy), 0, any_komi, self.log.append
        )

    def __call__(self, commands):
        """The reply to the last of the commands. Those before it must succeed."""
        *earlier, last = (reply.rstrip() for reply in self.server.serve(commands.split(";")))
        assert all(reply.startswith("=") for reply in earlier), earlier
        return last

    def board(self):
        return ["".join(line.split()[1:]) for line in self("showboard").splitlines()[2:]]


def plays(moves):
    return ";".join(f"play {'bw'[ply % 2]} {move}" for ply, move in enumerate(moves.split()))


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
        ("play b a1;clear_board;undo", "? cannot undo"),
        ("final_score", "= W+7.5"),
        ("play b c3;final_score", "= B+17.5"),
        ("play b a2;play b b1;play w e5;play b pass;play w pass;final_score", "= W+5.5"),
    ],
)
def test_go_replies(commands, reply):
    assert Engine("go5")(commands) == reply


def test_another_komi_is_never_silently_accepted():
    assert Engine("go5")("komi 6.5").startswith(
        "? unacceptable komi 6.5: this player plays for 7.5"
    )
    lenient = Engine("go5", any_komi=True)
    assert lenient("komi 6.5;final_score") == "= W+6.5"
    assert "moves are chosen for 7.5" in lenient.log[0]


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
    path.write_text("(;SZ[5]KM[0.5];B[bb])")
    assert engine(f"loadsgf {path}").startswith("? unacceptable komi")
    assert engine("undo") == "="
    assert engine.board()[::4] == ["X....", "....."], "a refused file changes nothing"
