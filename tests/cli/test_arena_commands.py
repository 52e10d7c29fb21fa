import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rgsc_jax import Run, train
from rgsc_jax.cli import main
from rgsc_jax.play.ratings import default_anchor, schedule
from rgsc_jax.store.run import Snapshot
from tests.helpers import tiny_config


@pytest.mark.slow
def test_a_new_process_plays_from_the_run_directory_alone(tiny_run, tmp_path):
    shutil.copytree(tiny_run.path, tmp_path / "moved", ignore=shutil.ignore_patterns("checkpoints"))
    command = [
        sys.executable,
        "-m",
        "rgsc_jax",
        "match",
        "moved@2",
        "RANDOM",
        "--games",
        "20",
        "--json",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    result = json.loads(done.stdout)
    assert result["games"] == result["wins"] + result["draws"] + result["losses"] == 20
    assert result["score_low"] < result["score"] <= result["score_high"]
    assert {"elo", "distinct_games"} <= result.keys()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("mach", "Did you mean 'match'?"),
        ("match randm random --game go5", "Did you mean 'random'?"),
        ("match random random", "the game is not known"),
        ("match uct random --game go5", "such as uct:1000"),
        ("match alphabeta:0 random --game go5", "must lie in [1, 12]"),
        ("match random random --game go5 --games 3", "Use --games 4"),
        ("match random random --game hex3 --opening-plies 9", "at most 4"),
        ("match RUN random --game go5", "trained on hex3-noswap, not on go5"),
        ("match RUN@9 random", "no snapshot of iteration 9. It has 0, 1, 2, 3"),
        ("match RUN/snapshots random", "is a part of a run"),
        ("match RUN random --sgf RUN/config.toml", "is a file"),
        ("match solver random --game go5", "go5 cannot be solved here"),
        ("match gtp:no-such-engine random --game go5", "there is no program 'no-such-engine'"),
        ("match gtp:cat random --game connect4", "GTP is spoken for Go, Othello and Hex"),
        ("gtp solver", "GTP is spoken for Go, Othello and Hex"),
        ("rate RUN --anchor RUN@7", "no snapshot of iteration 7"),
        ("rate RUN --plot elo.txt", "must name a .png"),
        ("audit RUN --positions x", "there is no x. Check the path"),
        (f"audit RUN --positions {os.devnull}", "this run is hex3-noswap"),
    ],
)
def test_bad_input(command, message, tiny_run, capsys):
    assert main([word.replace("RUN", str(tiny_run.path)) for word in command.split()]) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors


def test_the_solver_names_its_missing_package(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bitbully", None)
    assert main(["match", "solver", "random"]) == 2
    assert "pip install bitbully" in capsys.readouterr().err


@pytest.mark.slow
def test_rate_plays_no_game_twice(tiny_run, tmp_path, capsys):
    first, second = shutil.copytree(tiny_run.path, tmp_path / "$a_$"), tmp_path / "b"
    train(tiny_config(seed=1, iterations=2), second)
    capsys.readouterr()

    def rate(*arguments):
        assert main(["rate", *map(str, arguments), "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        return result, {(Path(x["run"]).name, x["iteration"]): x for x in result["ratings"]}

    result, ratings = rate(
        first, second, "--games", 20, "--anchor", f"{second}@1", "--anchor-elo", 500
    )
    assert result["new_games"] == result["games"] == 20 * result["pairings"]
    assert [ratings["b", 1][key] for key in ("elo_low", "elo", "elo_high")] == [500] * 3
    assert (len(ratings), ratings["b", 2]["states"], ratings["b", 0]["seconds"]) == (7, 288, 0)
    assert (first / "elo.png").read_bytes()[1:4] == b"PNG"

    again, same = rate(second, first, "--games", 20, "--anchor", f"{second}@1", "--anchor-elo", 500)
    assert again["new_games"] == 0
    assert {k: x["elo"] for k, x in same.items()} == pytest.approx(
        {k: x["elo"] for k, x in ratings.items()}
    )
    assert rate(first, second, "--games", 40)[0]["new_games"] == result["games"]
    assert rate(first, second, "--games", 20, "--seed", 1)[0]["new_games"] == result["games"]


def snapshots(name, count, method="rgsc"):
    return [Snapshot(Run(Path(name), tiny_config(method=method)), 15 * i) for i in range(count)]


@pytest.mark.parametrize(("runs", "length"), [(1, 2), (2, 50), (15, 21)])
def test_pairings_connect_all_snapshots_and_grow_linearly(runs, length):
    groups = [snapshots(f"run{index}", length) for index in range(runs)]
    pairings, reached = schedule(groups), {groups[0][0]}
    assert len(pairings) <= 4 * runs * length
    for _ in range(runs + length):
        reached |= {x for pairing in pairings if reached.intersection(pairing) for x in pairing}
    assert len(reached) == runs * length


def test_the_default_anchor_is_alphazero_at_mid_run():
    anchor = default_anchor([snapshots("ours", 21), snapshots("theirs", 21, "alphazero")])
    assert str(anchor) == "theirs@150"
