"""Training, resuming and playing where there is chance."""

import json
import runpy

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.training.replay import unpack
from rgsc_jax.training.trainer import Trainer
from tests.games.dice_games import GAMBLE, CostlyLotteryGame, LotteryGame, RaceGame
from tests.helpers import ROOT, keys, timeless, tiny_config

PIG, PUZZLE = f"{ROOT}/examples/pig.py:Pig", f"{ROOT}/examples/sliding_puzzle.py:SlidingPuzzle"


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    config = tiny_config(game=RaceGame, iterations=2, workers=2, targets={"n_step": 30})
    return rgsc_jax.train(config, tmp_path_factory.mktemp("race") / "run")


def test_a_run_with_dice_resumes_exactly(race, tmp_path):
    next(rgsc_jax.iterate(race.config, tmp_path))
    assert timeless(rgsc_jax.train(race.config, tmp_path).metrics) == timeless(race.metrics)
    assert race.metrics[-1]["start_ply"] > 0


def test_each_players_target_is_the_result_from_their_side(race):
    trainer = Trainer(race.config)
    state = trainer.init()
    state = jax.device_get(trainer.iterate(state, trainer.live(state.workers))[0])
    samples = take(state.workers.replay.samples, (0, slice(state.workers.replay.rings.size[0])))
    batch = jax.vmap(lambda x: unpack(make_game(RaceGame), x, 0))(samples)
    own, other = np.round(12 * batch.observation.reshape(-1, 2)).T
    goes_on = (own[1:] == other[:-1]) & (other[1:] > own[:-1]) & (batch.outcome[1:] != 0)
    assert set(batch.outcome.tolist()) == {-1, 1}
    assert (batch.outcome[1:] == -batch.outcome[:-1])[goes_on].mean() > 0.9
    assert (batch.outcome[own >= 11] == 1).all()


def test_a_match_has_fresh_dice_in_each_pair(race):
    result = rgsc_jax.match(race.path, "uct:2", games=40, simulations=0)
    assert min(result.wins, result.losses) > 5
    with pytest.raises(UsageError, match="alphabeta cannot weigh the chance"):
        rgsc_jax.match(race.path, "alphabeta:2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("audit",), "cannot be solved"),
        (("match", "random", "--opening-plies", "2"), "chance varies the games"),
        (("evaluate",), "has two players"),
    ],
)
def test_what_needs_another_kind_of_game_says_so(race, words, message, capsys):
    assert main([words[0], str(race.path), *words[1:]]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("game", [PIG, PUZZLE], ids=["pig", "puzzle"])
@pytest.mark.parametrize(
    ("settings", "restarts"),
    [
        ({"method": "rgsc-surprise", "search": {"algorithm": "puct"}}, True),
        ({"method": "go-exploit", "control": {"variant": "gesr"}}, True),
        ({"method": "katago-fork", "control": {"fork_probability": 1.0}}, None),
    ],
    ids=["surprise", "gesr", "fork"],
)
def test_every_kind_of_method_trains(game, settings, restarts, tmp_path):
    last = rgsc_jax.train(tiny_config(game=game, workers=2, **settings), tmp_path).metrics[-1]
    assert last["updates"] == 4
    assert restarts in (None, last["start_ply"] > 0)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["alphazero", "muzero"])
def test_a_problem_of_ones_own_is_learnt_by_either_agent(agent, tmp_path, capsys):
    settings = {"iterations": 12, "learner": {"updates": 60}, "search": {"simulations": 16}}
    # MuZero's model has no dice, so it plans as if it had to call before the throw. Given a better
    # sure payment it would stop gambling, and learn the calls only by luck.
    game = LotteryGame if agent == "alphazero" else CostlyLotteryGame
    run = rgsc_jax.train(tiny_config(game=game, agent=agent, workers=2, **settings), tmp_path)
    trained = rgsc_jax.load_agent(run)
    states = jax.vmap(trained.env.init)(keys(32))
    states = jax.vmap(trained.env.step)(states, np.full(32, GAMBLE), keys(32, 1))
    np.testing.assert_array_equal(trained.act(jax.random.key(0), states), states.board > 2)
    if agent == "alphazero":
        capsys.readouterr()
        assert main(["evaluate", str(run.path), "--simulations", "64", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["mean_return"] > 430


@pytest.mark.slow
def test_the_exact_answers_are_the_published_ones():
    answers = runpy.run_path(str(ROOT / "experiments" / "exact_answers.py"))
    # Neller and Presser (2004); Reinefeld (1993)
    assert answers["optimal_pig"]()[0][0, 0, 0] == pytest.approx(0.5306, abs=1e-4)
    distances = answers["fewest_moves"]()
    assert (len(distances), max(distances.values())) == (181_440, 31)
