"""That the benchmark runs and measures the right thing. No time is asserted."""

import json

import jax
import numpy as np
import pytest

from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.tools.benchmark.jobs import Timing, midgame, peaked_weights
from rgsc_jax.training.build import make_network
from tests.helpers import assert_trees_equal, tiny_config


@pytest.mark.slow
def test_every_suite_runs_and_prints_json_alone(capsys):
    flags = "--preset smoke --games hex3-noswap --simulations 4 --repeats 1 --iterations 10 --json"
    assert main(["benchmark", *flags.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [x["iteration"] for x in result["memory"] if x["megabytes"] > 100] == [1, 4, 7, 10]
    found = [(x["search"], x["simulations"], x["lanes"]) for x in result["selfplay"]]
    assert found == [("gumbel", 4, 8), ("puct", 4, 8)]
    (preset,) = result["preset"]
    assert preset["network_positions_per_second"] == pytest.approx(5e6 / preset["ceiling"])
    for row in result["selfplay"]:
        assert row["speedup"] == pytest.approx(row["baseline"] / row["alphazero"])
        assert row["compile_seconds"].keys() == {"ceiling", "baseline", "alphazero", "rgsc"}


@pytest.mark.slow
def test_a_whole_runs_phases_add_up_to_its_time(capsys):
    flags = "--suites run --preset smoke --games hex3-noswap --json"
    assert main(["benchmark", *flags.split()]) == 0
    (row,) = json.loads(capsys.readouterr().out)["run"]
    phases = [row[x] for x in ("selfplay", "updates", "compiling", "measuring", "closing_match")]
    assert min(phases) > 0
    assert sum(phases) + row["other"] == pytest.approx(row["seconds"])
    achieved = 1000 * row["network_tflop"] / row["seconds"]
    assert row["share_of_matrix_rate"] == pytest.approx(achieved / row["matrix_gflops"])


def test_the_workload_is_mid_game_with_peaked_priors():
    game, network = make_game("hex11"), make_network(tiny_config(game="hex11"))
    lines, states = midgame(game, 16)
    assert_trees_equal(
        states, jax.jit(lambda game, starts: game.states_at(starts), static_argnums=0)(game, lines)
    )
    assert not states.terminated.any()
    assert lines.length.min() >= 30
    logits = jax.jit(network.predict)(
        peaked_weights(network, states.observation), states.observation
    ).logits
    assert np.mean(jax.nn.softmax(logits, where=states.legal_action_mask).max(axis=1)) > 0.3


def test_a_ratio_compares_neighbouring_repeats():
    slow, fast = Timing(0, [2, 20, 4]), Timing(0, [1, 10, 8])
    assert slow.over(fast) == 2
