"""The probe, its judge and the audit, against the exact answers of Hex 3x3."""

import json

import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import UsageError
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.collection import read_collection
from rgsc_jax.games.records.referee import Referee, reach
from rgsc_jax.play.duels import Duel, Terms
from rgsc_jax.play.examiner import summarise_errors
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.play.players.player import run_batched
from rgsc_jax.store.buffers import read_buffer
from rgsc_jax.store.position_set import read_set
from rgsc_jax.store.run import find_snapshot
from tests.games.dice_games import RaceGame
from tests.helpers import keys, tiny_config

pytestmark = pytest.mark.slow

GAME = "hex3-noswap"


def as_json(capsys, *arguments):
    capsys.readouterr()
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.fixture(scope="module")
def folder(tiny_run, tmp_path_factory):
    out = tmp_path_factory.mktemp("probe") / "set"
    assert main(["probe", str(tiny_run.path), "--out", str(out), "--minutes", "1e-9"]) == 0
    return out


def test_duels_are_legal_games_with_their_true_results(tiny_run):
    game = make_game(GAME)
    player = NetworkPlayer(game, find_snapshot(tiny_run), 0)
    network = player.policy.agent.network
    terms = Terms(player.weights, player.weights, random_share=1.0, colour=1)
    games = run_batched(Duel(game, network), terms, keys(128))
    lines = [moves[:length] for moves, length in zip(games.moves, games.length, strict=True)]
    referee = Referee.after(game, lines)
    assert referee.ended.all()
    assert reach(game, [line[:-1] for line in lines]).sound.all()
    np.testing.assert_array_equal(games.result, -referee.black_rewards)
    assert [list(own[: len(x)]) for own, x in zip(games.own, lines, strict=True)] == referee.movers


def test_the_verdicts_on_late_positions_are_the_solvers(folder):
    found, solve = read_set(folder, GAME), make_game(GAME).solver()
    late = [x for x in found.positions if len(x.moves) >= 5 and x.cost > 1.5]
    assert late
    for x in late:
        exact = solve(x.moves)
        assert exact.keys() == x.judged.keys()
        assert exact[x.played] < 0 < exact[x.better]
    assert [x.cost for x in found.positions] == sorted(x.cost for x in found.positions)[::-1]


def test_the_parts_are_split_by_game_and_are_also_sgf(folder):
    positions = read_set(folder).positions
    parts = [[x for x in positions if x.held_out == held_out] for held_out in (False, True)]
    assert {x.origin for x in parts[0]}.isdisjoint(x.origin for x in parts[1])
    assert len({x.moves for x in positions}) == len(positions)
    for name, part in zip(("training.sgf", "held-out.sgf"), parts, strict=True):
        lines = read_collection(folder / name, make_game(GAME), print, needs_results=False).lines
        read = [tuple(moves[:length].tolist()) for moves, length in zip(*lines, strict=True)]
        assert read == [x.moves for x in part if x.moves]


def test_the_audit_finds_the_probed_players_own_costs(tiny_run, folder, capsys):
    report = as_json(capsys, "audit", tiny_run.path, "solver", "--positions", folder)
    probed, solver = (x["held_out"] for x in report["players"])
    costs = [x.cost for x in read_set(folder).positions if x.held_out]
    assert (report["held_out"], probed["cost"]) == (len(costs), pytest.approx(np.mean(costs)))
    difference = solver["less_the_first"]
    assert difference["cost"] == pytest.approx(solver["cost"] - probed["cost"])
    assert difference["cost_low"] < difference["cost"] < min(0, difference["cost_high"])
    assert main(["audit", str(tiny_run.path), "random", "--positions", str(folder)]) == 0
    assert "random less the first" in capsys.readouterr().out


def test_a_paired_difference_counts_each_game_once():
    first, games = {"cost": np.linspace(0, 1, 40)}, np.repeat(np.arange(4), 10)
    report = summarise_errors({"cost": first["cost"] + games / 10}, first, games.tolist())
    margin = 3.182 * np.std([0, 0.1, 0.2, 0.3], ddof=1) / 2  # Student's, for four samples
    assert report["less_the_first"]["cost_high"] == pytest.approx(0.15 + margin, abs=1e-3)
    assert report["worst_tenth"] == pytest.approx(first["cost"][-4:].mean() + 0.3)


def test_a_cure_starts_from_the_training_part_alone_and_resumes(tiny_run, folder, tmp_path):
    config = tiny_config(init_from=tiny_run.path, starts=folder, iterations=1)
    run = rgsc_jax.train(config, tmp_path / "run")
    assert (run.config.control.horizon, run.config.control.restart_probability) == (8, 0.9)
    entries, positions = read_buffer(run.path / "buffers", 1), read_set(folder).positions
    game, lines = make_game(GAME), [x.moves for x in entries]
    held, wanted = (
        {tuple(key) for key in reach(game, some).position_keys.tolist()}
        for some in (lines, [x.moves for x in positions if not x.held_out])
    )
    assert wanted <= held
    first = {tuple(x.moves) for x in entries if x.trail[:1] == [0.5] or x.priority == 0.5}
    assert first.isdisjoint(x.moves for x in positions if x.held_out)
    assert main(["train", "--out", str(run.path), "--iterations", "2", "--no-final-match"]) == 0


def test_a_report_scores_its_arms_on_the_set(tiny_run, folder, tmp_path):
    flags = "--out", tmp_path, "--positions", folder, "--last-only", "--opponents"
    assert main(["report", str(tiny_run.path), *map(str, flags)]) == 0
    cost = np.mean([x.cost for x in read_set(folder).positions if x.held_out])
    assert f"| {GAME} | rgsc | 1 | {cost:.2f} |" in (tmp_path / "summary.md").read_text("utf-8")


def test_bad_input_is_refused_by_its_cause(tiny_run, folder, tmp_path, capsys):
    def error(*arguments):
        assert main(list(map(str, arguments))) == 2
        return capsys.readouterr().err

    assert "holds a set already" in error("probe", tiny_run.path, "--out", folder)
    assert "has no network" in error("probe", "random", "--out", tmp_path)
    assert "has no positions.json" in error("audit", tiny_run.path, "--positions", tmp_path)
    text = (folder / "positions.json").read_text()
    for changed, message in [
        (text[:-20], "Is it cut short"),
        (text.replace('"moves":[', '"moves":[0,0,').replace("0,0,]", "0,0]"), "do not reach"),
    ]:
        (tmp_path / "positions.json").write_text(changed)
        assert message in error("audit", tiny_run.path, "--positions", tmp_path)
    (tmp_path / "positions.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_set(tmp_path) == read_set(folder)
    with pytest.raises(UsageError, match="holds positions of hex3-noswap, and not of othello4"):
        rgsc_jax.train(tiny_config(game="othello4", starts=folder), tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(UsageError, match="which alphazero lacks"):
        tiny_config(method="alphazero", starts=folder)


def test_a_game_with_chance_is_probed_audited_and_cured(tmp_path, capsys):
    run = rgsc_jax.train(tiny_config(game=RaceGame, iterations=1), tmp_path / "run")
    flags = "--out", tmp_path / "set", "--minutes", 1e-9, "--simulations", 4
    count = as_json(capsys, "probe", run.path, *flags)["positions"]
    positions = read_set(tmp_path / "set").positions
    assert count == len(positions) > 0
    report = as_json(capsys, "audit", run.path, "--positions", tmp_path / "set")
    costs = [x.cost for x in positions if not x.held_out]
    assert report["players"][0]["training"]["cost"] == pytest.approx(np.mean(costs))
    config = tiny_config(
        game=RaceGame, iterations=1, starts=tmp_path / "set", control={"horizon": 1}
    )
    (row,) = rgsc_jax.train(config, tmp_path / "cured").metrics
    assert row["game_length"] < 3 < run.metrics[0]["game_length"]
