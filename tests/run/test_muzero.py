"""MuZero from the command line: a one-player run, and a board game's."""

import json
import re

import jax
import numpy as np
import pgx
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.tools.studies.results import read_results
from rgsc_jax.tools.web.app import make_app
from tests.run.checks import assert_same_run

pytestmark = pytest.mark.slow

BREAKOUT = "--game minatar-breakout --agent muzero --method rgsc --preset smoke"
FLAGS = [*BREAKOUT.split(), "--snapshot-every", "2", "--muzero.support", "15"]


def train(out, *flags):
    assert main(["train", *FLAGS, "--out", str(out), *flags]) == 0
    return rgsc_jax.load_run(out)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("solo") / "run", "--no-final-match")


def test_a_resumed_run_ends_as_one_left_alone_and_is_compared_with_random(run, tmp_path, capsys):
    train(tmp_path, "--iterations", "2", "--no-final-match")
    assert_same_run(train(tmp_path, "--iterations", "3"), run)
    assert re.search(r"This run:\n  mean return.*\nRandom play:\n  mean", capsys.readouterr().out)


def evaluated(capsys, *arguments):
    capsys.readouterr()
    assert main(["evaluate", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_random_plays_return_is_that_of_pgxs_own_loop(capsys):
    ours = evaluated(capsys, "random", "--game", "minatar-breakout", "--episodes", 4000)
    env, key = pgx.make("minatar-breakout"), jax.random.PRNGKey(0)
    step, rng = jax.jit(jax.vmap(env.step)), np.random.default_rng(0)
    states, totals = jax.jit(jax.vmap(env.init))(jax.random.split(key, 4000)), np.zeros(4000)
    while not states.terminated.all():
        keys = rng.integers(2**32, size=(4000, 2), dtype=np.uint32)
        states = step(states, rng.integers(3, size=4000), keys)
        totals += np.asarray(states.rewards)[:, 0]
    error = totals.std() / 4000**0.5
    assert ours["mean_return"] == pytest.approx(totals.mean(), abs=5 * error)
    assert ours["return_high"] - ours["mean_return"] == pytest.approx(1.96 * error, rel=0.15)
    assert ours["cut_short"] == 0
    short = evaluated(capsys, "random", "--game", "minatar-breakout", "--time-limit", 3)
    assert (short["mean_length"], short["cut_short"], short["mean_return"]) == (3, 200, 0)


def test_a_report_plots_the_returns_that_evaluate_measures(run, tmp_path, capsys):
    assert main(["report", str(run.path), "--games", "20", "--out", str(tmp_path)]) == 0
    rows = [x for x in read_results([tmp_path / "results.csv"]) if x.measure == "curve_return"]
    assert [x.iteration for x in rows] == [0, 2, 3]
    last = evaluated(capsys, run.path, "--episodes", 20)
    assert rows[-1].value == pytest.approx(last["mean_return"])
    assert (tmp_path / "minatar-breakout-return.png").exists()
    assert "Elo" not in re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text())


def test_the_page_has_curves_and_pictures_of_the_buffer(run):
    client = make_app(run).test_client()
    overview = client.get("/api/run").json
    assert (overview["board"]["style"], overview["has_buffer"]) == ("picture", True)
    buffer = client.get(f"/api/buffer?iteration={overview['buffers'][-1]}")
    assert (buffer.status_code, "<svg" in buffer.text) == (200, True), buffer.text[:500]
    assert "Return of self-play" in overview["curves"]["Learning"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("match RUN random", "has one player.*rgsc evaluate"),
        ("rate RUN", "has one player"),
        ("audit RUN", "has one player"),
        ("gtp RUN", "has one player"),
        ("report RUN --opponents random", "has one player"),
        ("benchmark --games pacman", "has chance"),
        ("evaluate random --game hex5", "has two players.*rgsc match"),
        ("evaluate uct:10 --game pacman", "does not play one-player games"),
        ("evaluate random", "such as --game minatar-breakout"),
        ("train --game hex5 --method rgsc --muzero.reanalyse 1", "Add --agent muzero"),
        ("train --init-from RUN --method rgsc --agent alphazero", "Use --agent muzero"),
        (f"train {BREAKOUT} --method go-exploit --control.variant gesc", "not positions"),
        (f"train {BREAKOUT} --gate.games 4", "has one player, so no opponent"),
        (
            f"train {BREAKOUT} --search.algorithm puct --search.contempt 5",
            "has one player, so no opponent",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(run, command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([str(run.path) if word == "RUN" else word for word in command.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def test_hex_3x3_learns_a_solved_winning_first_move_and_plays_matches(tmp_path):
    config = rgsc_jax.configure(
        game="hex3-noswap", agent="muzero", method="rgsc", preset="cpu", iterations=20,
        network={"channels": 8, "hidden": 16}, search={"simulations": 8},
        selfplay={"states": 1024}, learner={"updates": 48, "batch_size": 64},
        muzero={"unroll": 2},
    )  # fmt: skip
    run, game = rgsc_jax.train(config, tmp_path), make_game(config.game)

    def winning_share(iteration):
        player = NetworkPlayer(game, find_snapshot(run, iteration), temperature=1.0)
        moves = player.move(Referee(game, 64), np.random.default_rng(0))
        return np.mean([game.action_names[x] in {"a2", "a3", "b2", "c1", "c2"} for x in moves])

    assert winning_share(0) < 0.75
    assert winning_share(20) > 0.9
    assert rgsc_jax.match(run.path, "random", games=512).score_low > 0.65
    entries = json.loads((tmp_path / "buffers" / "20.json").read_text())
    assert entries
    assert all(entry["played"] and entry["moves"] for entry in entries)
