import json
import shutil

import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.records.collection import read_collection
from rgsc_jax.run.loop import Watcher, train
from rgsc_jax.settings.request import Request
from rgsc_jax.training.supervised import hold_out
from tests.helpers import assert_trees_equal, tiny_config

pytestmark = pytest.mark.slow


def collected(path, name):
    (moves, lengths), rewards, skipped = read_collection(path, make_game(name), lambda count: None)
    names = make_game(name).action_names
    lines = [" ".join(names[x] for x in row[:n]) for row, n in zip(moves, lengths, strict=True)]
    return list(zip(lines, rewards.tolist(), strict=True)), skipped


def test_what_cannot_be_used_is_counted_by_cause(tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/B.SGF").write_text("(;SZ[5]RE[W+R];B[cc];W[];B[aa])", encoding="utf-16")
    (tmp_path / "binary.sgf").write_bytes(b"abc\0")
    (tmp_path / "empty.sgf").touch()
    (tmp_path / "a.sgf").write_text("""
        (;SZ[5];B[cc];W[];B[])  (;SZ[5]KM[0.5]RE[B+3.5];B[aa])  (;SZ[5]RE[B+R];B[];W[];B[bb])
        (;SZ[9]RE[B+R];B[aa])  (;GM[11]SZ[5])  (;SZ[5]RE[B+R]AB[aa];W[bb])  (;SZ[5]RE[?];B[aa])
        (;SZ[5]RE[B+R];B[aa];W[aa])  (;SZ[5]RE[B+R];B[zz])  (;SZ[5]RE[0])  (;SZ[5];B[aa""")
    games, skipped = collected(tmp_path, "go5")
    assert games == [("c3 pass pass", 1), ("a5", -1), ("b4", 1), ("c3 pass a5", -1)]
    once = "another size of board,another game,a set-up position,no result on the board,no moves"
    assert skipped == dict.fromkeys([*once.split(","), "a file that cannot be read"], 1) | {
        "an illegal move": 2,
        "not SGF, or cut short": 2,
    }


def test_a_winner_keeps_the_win_through_either_swap(tmp_path):
    (tmp_path / "a.sgf").write_text(
        "(;GM[11]SZ[3]RE[B+];B[b1];W[swap-pieces];B[c2]) (;GM[11]SZ[3]RE[B+];B[b1];W[swap];W[c2])"
    )
    assert collected(tmp_path, "hex3")[0] == [("b1 swap c2", 1), ("b1 swap b3", -1)]


def test_copies_of_a_game_are_held_out_together():
    lines = [[x % 40, 50] for x in range(200)]
    held = hold_out(Opening(np.array(lines), np.full(200, 2)), 0).reshape(5, 40)
    assert (held == held[0]).all()
    assert held[0].sum() == 2


def test_with_no_game_left_it_says_why_and_writes_nothing(tmp_path):
    (tmp_path / "a.sgf").write_text("(;GM[11]SZ[5];B[a1])" * 2)
    with pytest.raises(UsageError, match=r"Skipped: 2 \(another size of board\)"):
        rgsc_jax.train(tiny_config(records=tmp_path / "a.sgf"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


class Killer(Watcher):
    def told(self, text):
        if text.startswith("records 2/"):
            raise KeyboardInterrupt


def test_it_learns_the_records_moves_and_results_and_resumes_after_a_kill(tmp_path, caplog):
    # Black opens in the centre and wins, whatever White then does.
    others = [name for name in make_game("hex3-noswap").action_names if name != "b2"]
    (tmp_path / "a.sgf").write_text("".join(f"(;GM[11]SZ[3]RE[B+R];B[b2];W[{x}])" for x in others))
    plan = {"updates": 100, "passes": 1000}
    config = tiny_config(records=tmp_path / "a.sgf", supervised=plan, iterations=1)
    whole = rgsc_jax.train(config, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(Request.of(config), tmp_path / "broken", Killer())
    assert [x.name for x in (tmp_path / "broken/supervised").glob("[0-9]*")] == ["2"]
    shutil.copytree(tmp_path / "broken", tmp_path / "changed")
    broken = rgsc_jax.train(config, tmp_path / "broken")
    assert_trees_equal(*(rgsc_jax.load_agent(run).weights for run in (whole, broken)))

    found = rgsc_jax.load_agent(f"{whole.path}@0").evaluate([[], ["b2"]])
    assert found.policy[0, 4] > 0.8
    np.testing.assert_array_less(0.8, found.value * [1, -1])
    report, first = (
        json.loads((whole.path / "supervised/report.json").read_text()),
        whole.metrics[0],
    )
    assert (report["games"], report["held_out"], report["updates"]) == (8, 1, 100)
    assert first["records_accuracy"] in (0.5, 1), "the first of the held-out game's two moves"

    (tmp_path / "a.sgf").write_text((tmp_path / "a.sgf").read_text().replace("B+R", "W+R"))
    changed, fresh = (rgsc_jax.train(config, tmp_path / name) for name in ("changed", "fresh"))
    assert "the records have changed" in caplog.text
    assert_trees_equal(*(rgsc_jax.load_agent(run).weights for run in (changed, fresh)))

    wild = tiny_config(records=tmp_path / "a.sgf", learner={"learning_rate": 1e30})
    with pytest.raises(rgsc_jax.RunError, match="diverged on the records"):
        rgsc_jax.train(wild, tmp_path / "wild")
    assert not list((tmp_path / "wild").rglob("*.npz"))


def test_a_loss_by_time_or_forfeit_teaches_no_result(tmp_path):
    games = (f"(;SZ[5]RE[{result}];B[aa];W[cc])" for result in ("B+T", "B+Forfeit", "W+R"))
    (tmp_path / "a.sgf").write_text("".join(games))
    assert collected(tmp_path, "go5") == ([("a5 c3", -1)], {"no result on the board": 2})


def test_a_folder_gives_no_held_out_game(tmp_path):
    for name, move in ("training", "aa"), ("held-out", "bb"):
        (tmp_path / f"{name}.sgf").write_text(f"(;SZ[5]RE[B+R];B[{move}])")
    assert collected(tmp_path, "go5")[0] == [("a5", 1)]
