import contextlib
import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.record import result_text
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.engines.gtp_client import GtpPlayer
from rgsc_jax.play.engines.process import EngineProcess, Refusal
from rgsc_jax.play.match import play_match
from rgsc_jax.play.players.player import DevicePlayer, random_policy
from tests.helpers import ROOT, SUPERKO, actions_of, installed

pytestmark = pytest.mark.slow

RANDOM = DevicePlayer("random", random_policy)
GNUGO = (
    "gnugo --mode gtp --level 1 --chinese-rules --positional-superko --capture-all-dead "
    "--never-resign --seed 1"
)
KATAGO_CONFIG = ROOT / "experiments" / "katago.cfg"
GRHINO = "gtp-rhino -l 1 -b 0"


def scripted(*arguments):
    return shlex.join(
        map(str, [sys.executable, Path(__file__).with_name("scripted_engine.py"), *arguments])
    )


def games_against(name, command, count, plies=None):
    with contextlib.closing(GtpPlayer(make_game(name), command, 120)) as engine:
        return list(play_match(make_game(name), engine, RANDOM, count, 0, plies))


def test_whole_games_against_gnu_go_with_its_word_on_every_point():
    game, games = make_game("go7"), games_against("go7", installed(GNUGO), 2)
    assert [played.score for played in games] == [1, 1]
    small = make_game("go5")
    with contextlib.closing(EngineProcess(GNUGO, 120)) as judge:
        for rules, moves in [
            *((game, x.moves) for x in games),
            (small, actions_of(small, SUPERKO)[:-1]),
        ]:
            judge.ask(f"boardsize {rules.board_shape[0]}")
            judge.ask("clear_board")
            referee = Referee(rules, rules.cells)
            for ply, move in enumerate(moves):
                judge.ask(f"play {'bw'[ply % 2]} {rules.action_names[move]}")
                referee.play(np.full(rules.cells, move))
                if not referee.ended[0]:
                    ours = np.asarray(referee.states.legal_action_mask)[0, :-1] & ~referee.repeats(
                        np.arange(rules.cells)
                    )
                    theirs = judge.ask(f"all_legal {'wb'[ply % 2]}").lower().split()
                    assert set(theirs) == {
                        rules.action_names[cell] for cell in np.flatnonzero(ours)
                    }


def test_whole_games_against_grhino_with_its_word_on_every_square():
    game, games = make_game("othello8"), games_against("othello8", installed(GRHINO), 6)
    assert np.mean([played.score for played in games]) > 0.5
    assert any(game.cells in played.moves for played in games), "a forced pass"
    with contextlib.closing(EngineProcess(GRHINO, 120)) as judge:
        for played in games:
            judge.ask("clear_board")
            referee = Referee(game, 1)
            for ply, move in enumerate(played.moves):
                legal = np.asarray(referee.states.legal_action_mask)[0]
                for cell in np.flatnonzero(~legal[:-1]):
                    with pytest.raises(Refusal):
                        judge.ask(f"play {'bw'[ply % 2]} {game.action_names[cell]}")
                if move != game.cells:
                    judge.ask(f"play {'bw'[ply % 2]} {game.action_names[move]}")
                referee.play(np.array([move]))
            if referee.stones.all():  # GRhino gives empty squares to the winner
                assert judge.ask("final_score") == result_text(
                    game, referee.stones[0], played.black_reward
                )


def test_katagos_dialect():
    games = games_against("go9", scripted("katago"), 2)
    assert all(len(played.moves) > 30 for played in games)
    # It counts every game as Black's.
    assert {(x.black_reward, str(x.dispute)[-13:]) for x in games} == {
        (1, "None"),
        (-1, "counts B+99.5"),
    }


def test_gnu_go_is_told_of_a_handicap_and_a_komi(tmp_path):
    flags = f"--game go7-komi0 --handicap 2 --games 1 --opening-plies 0 --sgf {tmp_path}"
    assert main(["match", f"gtp:{installed(GNUGO)}", "random", *flags.split()]) == 0
    text = (tmp_path / "game-0001.sgf").read_text().replace("\n", "")
    assert all(part in text for part in ("AB[ec][ce]", "KM[0]", "PB[random]", "RE[W+", "];W["))


def test_mohexs_dialect_with_a_swap_by_either_side():
    games = games_against("hex3", scripted("mohex"), 60, plies=1)
    swapped = [played for played in games if played.moves[1] == 9]
    assert {(x.first_is_black, x.score) for x in swapped} >= {(False, 0), (False, 1), (True, 1)}
    # Its columns include the letter i.
    assert any(
        move % 11 == 8 for x in games_against("hex11", scripted("mohex"), 2) for move in x.moves
    )
    assert len(games_against("hex4-noswap", scripted("mohex"), 2)) == 2


def test_our_own_engine_as_an_outside_one():
    for name in ("hex3", "othello4", "go5"):
        command = shlex.join([sys.executable, "-m", "rgsc_jax", "gtp", "random", "--game", name])
        games = games_against(name, command, 40 if name == "hex3" else 4, plies=1)
        assert not any(played.resigned for played in games)
        assert name != "hex3" or any(played.moves[1] == 9 for played in games)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_no_process_is_left(directory):
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(gone(int(pid)) for pid in (directory / "pids").read_text().split()))


@pytest.mark.parametrize(
    ("fault", "games", "report"),
    [
        ("hang", 2, "did not answer `genmove w` within 5 s"),
        ("flood", 2, "It printed 'thinking', which is not GTP"),
        ("die", 2, "exited with status 1 during `genmove w`. Its last words: 'out of memory'"),
        ("illegal", 2, "at move 2, which is illegal"),
        ("nonsense", 2, "answered 'z99' at move 2, which is not a move on this board"),
        ("noise", 4, "skipped, such as '===== thinking ====='"),
        ("resign", 4, ""),
    ],
)
def test_a_faulty_engine_is_reported_and_the_finished_games_kept(
    fault, games, report, tmp_path, capsys
):
    flags = f"--game hex4-noswap --games 4 --opening-plies 1 --timeout 5 --json --sgf {tmp_path}"
    status = main(["match", "random", f"gtp:{scripted('mohex', fault, tmp_path)}", *flags.split()])
    output, errors = capsys.readouterr()
    result = json.loads(output)
    assert (status, result["games"], len(list(tmp_path.glob("*.sgf")))) == (games < 4, games, games)
    assert report in errors
    assert (result["error"] is None) == (games == 4)
    assert result["resignations"] == (fault == "resign")
    assert ("RE[B+R]" in (tmp_path / f"game-000{min(games, 3)}.sgf").read_text()) == (
        fault == "resign"
    )
    assert_no_process_is_left(tmp_path)


def test_a_terminated_match_reports_and_ends_its_engine(tmp_path):
    engine = f"gtp:{scripted('mohex', 'hang', tmp_path)}"
    command = [
        sys.executable,
        "-m",
        "rgsc_jax",
        "match",
        "random",
        engine,
        "--game",
        "hex4-noswap",
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        wait_for((tmp_path / "hanging").exists)
        process.terminate()
        assert json.loads(process.communicate(timeout=120)[0])["games"] == 2
    assert_no_process_is_left(tmp_path)


def test_an_engine_that_cannot_play_the_game_is_bad_input(tmp_path, capsys):
    assert (
        main(["match", "random", f"gtp:{scripted('mohex', 'none', tmp_path)}", "--game", "hex14"])
        == 2
    )
    assert "refused `boardsize 14`" in capsys.readouterr().err
    assert_no_process_is_left(tmp_path)


def test_our_handicap_points_are_gnu_gos():
    with contextlib.closing(EngineProcess(installed(GNUGO), 120)) as judge:
        for size, count in [
            (7, 4),
            (8, 3),
            (11, 2),
            (12, 4),
            *((9, n) for n in range(2, 10)),
            (19, 9),
        ]:
            game = make_game(f"go{size}")
            judge.ask(f"boardsize {size}")
            theirs = judge.ask(f"fixed_handicap {count}").lower().split()
            assert {game.action_names[cell] for cell in game.handicap_cells(count)} == set(theirs)


@pytest.mark.skipif(not shutil.which("katago"), reason="conda-forge has it, as katago=*=cpu*")
def test_the_real_katago_takes_our_rules_and_agrees_with_our_count():
    prefix = Path(shutil.which("katago")).parents[1]
    model = next(prefix.rglob("g170-b6c96-*.bin.gz"))
    command = shlex.join(["katago", "gtp", "-model", str(model), "-config", str(KATAGO_CONFIG)])
    game = make_game("go9")
    with contextlib.closing(GtpPlayer(game, command, 120)) as engine:
        games = list(play_match(game, engine, RANDOM, 2, 0))
    assert [(x.score, x.dispute, x.resigned) for x in games] == [(1, None, False)] * 2
    assert not engine.notes


def test_dead_stones_that_gnu_go_passes_over_are_played_out():
    """By default it captures none, so by our count it would lose most games to random play."""
    games = games_against("go7", installed("gnugo --mode gtp --level 1 --seed 1"), 6)
    assert [(x.score, x.dispute) for x in games] == [(1, None)] * 6
