import json

import jax
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from tests.games import bets
from tests.helpers import keys, tiny_config


@pytest.mark.slow
@pytest.mark.parametrize(("game", "best"), [(bets.Ruin, 0), (bets.LateRuin, 0), (bets.Prize, 1)])
def test_the_move_with_the_better_mean_is_learnt(game, best, tmp_path):
    sizes = {"search.simulations": 16, "learner.updates": 40, "checkpoint_minutes": 3}
    config = tiny_config(game=game, iterations=20, snapshot_every=20, **sizes)
    agent = rgsc_jax.load_agent(rgsc_jax.train(config, tmp_path))
    states = jax.vmap(agent.env.init)(keys(200))
    assert (agent.act(keys(1)[0], states) == best).mean() > 0.95


def test_evaluate_shows_small_returns_and_claims_no_interval_of_equal_ones(capsys):
    words = ["evaluate", "random", "--game", f"{bets.__file__}:Pennies", "--time-limit", "100"]
    assert main(words) == 0
    assert "return -0.00150 (all were equal, so there is no interval)" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["time_limit"], found["return_low"]) == (3, None)
