import json
import re

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, load_agent
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.record import play_lists
from rgsc_jax.play.players.analyst import Analyst, IncrementalSearch
from rgsc_jax.store.run import find_snapshot
from tests.helpers import SUPERKO, random_games, search, states_after
from tests.tools.web.runs import untrained_run

HEX = make_game("hex3-noswap")
WHITE_WINS = ["a1", "a2", "b1", "b2", "a3"]  # at c1 or c2


@pytest.fixture(scope="module")
def agent(tiny_run):
    return load_agent(tiny_run)


def test_a_batch_gets_the_pure_functions_outputs_with_illegal_moves_at_zero(agent):
    positions = [[], ["B2"], WHITE_WINS]
    states = states_after(HEX, [" ".join(x).lower() for x in positions])
    np.testing.assert_array_equal(agent.observe(positions), states.observation)
    raw = jax.jit(jax.vmap(agent.apply, (None, 0)))(agent.weights, states.observation)
    found, odds = agent.evaluate(positions), np.exp(raw.logits) * states.legal_action_mask
    np.testing.assert_allclose(found.policy, odds / odds.sum(axis=1, keepdims=True), rtol=1e-4)
    for name in ("value", "regret", "ranking"):
        np.testing.assert_allclose(getattr(found, name), getattr(raw, name), atol=1e-5)
    many = agent.evaluate(positions * 100)
    np.testing.assert_allclose(many.value, np.tile(found.value, 100), atol=1e-5)
    assert agent.evaluate([]).policy.shape == (0, 9)


def test_search_takes_a_win(agent):
    found = agent.search([WHITE_WINS], simulations=np.int64(64))
    assert found.move[0] in ("c1", "c2")
    assert (found.value[0], found.visits.sum()) == (1, 64)
    assert np.flatnonzero(found.policy[0] > 0.1).tolist() in ([2], [5], [2, 5])


def test_a_search_in_stages_is_the_search_of_training(tiny_run):
    analyst, states = Analyst.of(HEX, find_snapshot(tiny_run)), states_after(HEX, ["a1"])
    policy = analyst.policy(64)
    searching = IncrementalSearch(analyst, policy, states)
    assert len(list(searching.stages(64))) > 1
    model = policy.agent.model(analyst.weights)
    whole = jax.jit(lambda x: search(model, policy.config, np.zeros((1, 2), np.uint32), x))(states)
    np.testing.assert_array_equal(searching.analysis().visits, whole.tree.children_visits[:, 0])
    np.testing.assert_allclose(searching.analysis().policy, whole.policy, atol=1e-5)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([[], ["a1", "z9"]], "in positions[1], move 2, 'z9', is not a move in hex3-noswap"),
        ([["a1", "b1", "a1"]], "move 3, 'a1', is illegal: the point is taken"),
        ([[*WHITE_WINS, "c1", "c3"]], "move 7, 'c3', is illegal: the game is over"),
        ([[*WHITE_WINS, "c1"]], "in positions[0] the game is over"),
        (["a1", "b2"], "a list of lists"),
    ],
)
def test_a_bad_position_is_named(agent, positions, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        agent.evaluate(positions)


def test_superko_is_no_part_of_the_policy(tmp_path):
    agent, (*line, repeat) = load_agent(untrained_run(tmp_path, "go5")), SUPERKO.split()
    found = agent.evaluate([line])
    assert (found.policy[0, agent.action_names.index(repeat)], found.regret) == (0, None)
    with pytest.raises(UsageError, match=r"move 11.*superko"):
        agent.evaluate([[*line, repeat]])


def test_a_forced_pass_may_be_left_out():
    game = make_game("othello4")
    moves = next(x for x, _ in random_games("othello4") if game.cells in x)
    names = [game.action_names[x] for x in moves if x != game.cells]
    assert play_lists(game, [names]).lines == [moves]


def test_analyse_finds_the_move_that_threw_a_game_away(tiny_run, tmp_path, capsys):
    command = ["analyse", str(tiny_run.path), "--json"]
    assert main([*command, "--moves", ", ".join(WHITE_WINS)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["to_move"], found["value"], len(found["moves"])) == ("White", 1, 4)
    assert found["move"] == found["moves"][0]["move"] in ("c1", "c2")

    # White could win at c2, plays a3, and Black connects.
    moves = ";B[c1];W[a2];B[c3];W[b2];B[a1];W[a3];B[c2]"
    (tmp_path / "a.sgf").write_text(f"(;GM[11]SZ[3];B[b2])(;GM[11]SZ[3]{moves})")
    flags = ["--sgf", str(tmp_path / "a.sgf"), "--number", "2"]
    assert main([*command, *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    blunder = {"number": 6, "colour": "White", "move": "a3", "best": "c2"}
    assert blunder | {"value_before": 1, "value_after": -1} in found["turning_points"]
    assert (found["move"], found["black_values"][-1]) == (None, 1)
    assert main([*command[:2], *flags]) == 0
    assert re.search(r"1 X \. X\n.*\n6 +White +a3 +c2", capsys.readouterr().out, re.DOTALL)
