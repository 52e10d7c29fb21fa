import json
import shutil

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.play.audit import Audit, exact_examiner, exact_measures, read_pons, restart_positions
from rgsc_jax.play.examiner import Answers, Examiner, mean_with_interval
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.tools.studies.results import read_results
from tests.helpers import tiny_config

# In each the side to move has three in a column, or faces three open at both ends.
PONS = "121212 18\n1212323 18\n33445 -18\n"


@pytest.fixture(scope="module")
def connect4_run(tmp_path_factory):
    config = tiny_config(game="connect4", method="alphazero", iterations=1)
    return rgsc_jax.train(config, tmp_path_factory.mktemp("connect4"))


def audit(capsys, *arguments):
    assert main(["audit", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_blank_network_on_worked_positions(tiny_run):
    snapshot = find_snapshot(tiny_run)
    blank = jax.tree.map(np.zeros_like, load_weights(snapshot))
    # It values everything at 0 and plays the first free cell. On the empty board a1 loses, and
    # five of nine moves win. After b2 every move loses. After a2 b1 a3 c1, a1 wins at once.
    lines = [(), (4,), (3, 1, 6, 2)]
    report = Audit(snapshot, snapshot.game, 16, 3, 0).measure(blank, (lines, lines))
    assert (report["positions"], report["critical"]) == (3, 2)
    assert report["random_keeps_result"] == pytest.approx((5 / 9 + 1 + 1 / 5) / 3)
    assert report["network"]["keeps_result"] == pytest.approx(2 / 3)
    assert (report["network"]["keeps_result_critical"], report["network"]["value_mse"]) == (0.5, 1)
    # A short search sees the end of the third game only.
    assert report["search"]["value_mse"] == pytest.approx(2 / 3)


@pytest.mark.slow
def test_restart_states_come_from_the_buffers(tiny_run, capsys):
    state = load_checkpoint(tiny_run, 3)
    moves, lengths = jax.device_get(state.workers.control.buffer.items.opening)
    stored = {tuple(moves[index][: lengths[index]]) for index in np.ndindex(lengths.shape)}
    lines = restart_positions(tiny_run.config, state, 200, 0)[0]
    assert len(lines) == 200
    assert {()} < set(lines) | {()} <= stored | {()}

    report = audit(capsys, tiny_run.path, "--count", 200, "--simulations", 100)
    assert report["search"]["keeps_result_low"] > report["random_keeps_result"]
    assert report["restarts"]["restart"]["distinct"] == len(set(lines))
    assert report["restarts"]["played"]["positions"] == 200
    assert main(["audit", f"{tiny_run.path}@1", "--count", "200", "--simulations", "0"]) == 0
    assert "No restart states" in capsys.readouterr().out


@pytest.mark.slow
def test_connect_four_from_a_file(connect4_run, tmp_path, capsys):
    (tmp_path / "p").write_text(PONS.replace("\n", "\r\n"), encoding="utf-16")
    report = audit(capsys, connect4_run.path, "--positions", tmp_path / "p", "--simulations", 100)
    assert (report["positions"], report["search"]["keeps_result"], report["restarts"]) == (
        3,
        1,
        None,
    )


def test_pons_files_as_people_edit_them(tmp_path):
    (tmp_path / "p").write_text('\ufeff# mine\n\n 4453\t−2 \n"17",+3\n7\n', encoding="utf-8")
    assert read_pons(tmp_path / "p") == [(3, (3, 3, 4, 2), -2), (4, (0, 6), 3), (5, (6,), None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("44 1\n408 1", "line 2: '408 1' is not a position"),
        ("4444444 0", "line 1: a column gets a seventh disc"),
        ("1212121 0", "line 1: the game is already over"),
        ("121212 -18", "line 1: its score is -18, and the solver's is 18"),
        ("\n", "holds no position"),
        ("4\n" * 100_001, "over the limit of 100,000"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_position_is_named(connect4_run, tmp_path, capsys, text, message):
    (tmp_path / "p").write_text(text)
    assert main(["audit", str(connect4_run.path), "--positions", str(tmp_path / "p")]) == 2
    assert message in capsys.readouterr().err


def test_copies_of_a_position_do_not_narrow_the_interval():
    values = np.random.default_rng(0).random(30)
    once = mean_with_interval("x", values, range(30), most=1)
    assert mean_with_interval(
        "x", np.tile(values, 9), list(range(30)) * 9, most=1
    ) == pytest.approx(once)
    assert once["x_high"] - once["x"] == pytest.approx(
        2.045 * values.std(ddof=1) / 30**0.5, rel=1e-3
    )


@pytest.mark.parametrize(("size", "wins"), [(3, 5), (4, 4), (5, 13), (6, 24), (7, 27), (8, 32)])
def test_hexs_first_moves_have_the_published_count_and_the_boards_symmetry(size, wins):
    game = make_game(f"hex{size}-noswap")
    values = [x.best_value for x in exact_examiner(game).positions]  # they are White's
    assert (len(values), values.count(-1), values) == (size**2, wins, values[::-1])
    if size <= 4:
        assert values == [-x for x in game.solver()(()).values()]


def test_a_constant_guess_has_its_worked_exact_measures(tiny_run, monkeypatch):
    def black_wins(self, player):
        return Answers(np.zeros(9, int), np.full(9, -0.5))

    monkeypatch.setattr(Examiner, "ask", black_wins)
    error, right = exact_measures(find_snapshot(tiny_run))
    assert error == ("exact_error", "", pytest.approx((5 * 0.5**2 + 4 * 1.5**2) / 9), 9)
    assert right == ("exact_right", "", 5, 9)


@pytest.mark.slow
def test_connect_fours_exact_positions_are_of_several_depths_and_other_games_have_none():
    positions = exact_examiner(make_game("connect4")).positions
    assert {len(x.moves) for x in positions} == {4, 8, 14, 20}
    assert {x.best_value for x in positions} == {-1, 1}
    assert exact_examiner(make_game("hex6")) is None


@pytest.mark.slow
def test_a_report_has_the_exact_error_of_each_snapshot(tiny_run, tmp_path):
    run = shutil.copytree(tiny_run.path, tmp_path / "run")
    assert main(["report", str(run), "--games", "2", "--opponents"]) == 0
    rows = read_results([run / "report/results.csv"])
    found = {x.iteration: x.value for x in rows if x.measure == "curve_exact_error"}
    for iteration in tiny_run.snapshots:
        agent = rgsc_jax.load_agent(f"{run}@{iteration}")
        truth = [-1 if x in ("c1", "a2", "b2", "c2", "a3") else 1 for x in agent.action_names]
        values = agent.evaluate([[x] for x in agent.action_names]).value
        assert found[iteration] == pytest.approx(np.mean((values - truth) ** 2), rel=1e-4)
    assert [x.value for x in rows if x.measure == "exact_error"] == [found[3]]
    assert (run / "report/hex3-noswap-exact_error.png").read_bytes()[1:4] == b"PNG"
