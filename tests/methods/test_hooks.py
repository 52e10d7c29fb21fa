"""That each hook of docs/hooks.md has its effect. `test_docs.py` runs the page's own examples."""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import Head, Rgsc, SearchControl, UsageError
from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.core import selection
from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.search.model import TrueRules
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.replay import Sample, add_game, draw, empty_replay, pack, unpack
from rgsc_jax.training.trainer import Trainer
from tests.helpers import (
    assert_trees_equal,
    hashed_network,
    keys,
    plain_search,
    search,
    states_after,
    tiny_config,
)
from tests.run.checks import full_state


class AllAtOnce(Rgsc):
    """What it stores can be told from the sample itself."""

    heads = (
        *Rgsc.heads,
        Head("q", lambda x: x.action / 8, 20.0, per_move=True),
        Head("favourite", lambda x: x.policy.max(axis=1), 0.0),
    )

    def value_target(self, plies):
        return jnp.full_like(plies.target, plies.iteration / self.run.iterations)

    def replay_weight(self, plies):
        return plies.action % 2

    def restart_probability(self, iteration):
        return iteration == 2


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["alphazero", "muzero"])
def test_a_runs_samples_and_restarts_are_what_its_hooks_say(agent, tmp_path):
    run = rgsc_jax.train(tiny_config(method=AllAtOnce, iterations=4, agent=agent), tmp_path)
    assert [bool(row["prb_opening_length"]) for row in run.metrics] == [False, True, False, False]
    replay = jax.device_get(full_state(run).workers.replay)
    samples = take(replay.samples, (0, slice(replay.rings.size[0])))
    assert list(dict.fromkeys(samples.outcome.tolist())) == [0.25, 0.5, 0.75, 1]
    assert set(samples.action) == set(range(9))
    np.testing.assert_array_equal(samples.weight, samples.action % 2)
    np.testing.assert_array_equal(samples.targets["q"], samples.action / 8)
    policies = jax.vmap(lambda x: unpack(make_game("hex3-noswap"), x, 0))(samples).policy
    np.testing.assert_allclose(samples.targets["favourite"], policies.max(axis=1), atol=1e-4)
    assert rgsc_jax.load_agent(run).evaluate([[], ["b2"]]).heads["q"].shape == (2, 9)


def test_replay_draws_in_proportion_to_the_weights_and_turns_the_move_with_the_board():
    game = make_game("othello4")
    state, move = take(states_after(game, ["b1 c1"]), 0), game.action_names.index("d3")
    position = pack(game, state, np.float32(np.arange(17) == move))
    one = Sample(position, np.float32(0), {}, action=np.int16(move), weight=np.float32(0))
    read = jax.jit(functools.partial(draw, game, Agent(game, None).read, 20_000))
    for weights, shares in ([1, 0, 3, 4], [1, 0, 3, 4]), ([0] * 4, [2] * 4):
        samples = tile(one, 4)._replace(outcome=np.arange(4.0), weight=np.float32(weights))
        batch = read(add_game(empty_replay(one, 1, 9), 0, samples, np.ones(4, bool)), keys(1))
        counts = np.bincount(np.int32(batch.outcome))
        np.testing.assert_allclose(counts / 20_000, np.array(shares) / 8, atol=0.015)
        assert counts[1] == 0 or shares[1]
    assert len(set(batch.action.tolist())) == 8
    np.testing.assert_array_equal(batch.action, batch.policy.argmax(axis=1))


def test_only_the_played_moves_output_of_a_head_is_trained():
    class Mine(SearchControl):
        heads = (Head("q", lambda x: x.outcome, per_move=True),)

    objective = Trainer(tiny_config(method=Mine), jax.devices()[:1]).programs.learner.objective
    outputs, targets = jnp.arange(6.0).reshape(2, 3), {"q": jnp.zeros(2)}

    def loss(outputs):
        prediction = Prediction(None, None, {"q": outputs})
        batch = SimpleNamespace(targets=targets, observation=jnp.eye(2))
        _, heads, varied = objective.gathered({}, prediction, batch, np.array([2, 0]))
        return objective.total({}, {}, heads, varied)[0]

    assert jax.jit(jax.grad(loss))(outputs).tolist() == [[0, 0, 2], [3, 0, 0]]


def test_a_method_gets_the_runs_true_settings():
    class Mine(Rgsc):
        def __init__(self, *arguments):
            self.seen = self.run
            super().__init__(*arguments)

    config = tiny_config(game="hex5", method=Mine, seed=7, iterations=30, grow="3:10")
    method = Trainer(config, iteration=1).selfplay.method.method
    assert (method.seen, method.game.name) == (config, "hex3")


def test_puct_on_a_worked_case():
    visits, legal = np.array([3, 0, 0]), np.array([True, True, False])
    children = selection.Children(
        np.float32([0.5, 0.25, 0.25]), visits, np.float32([0.2, -1, 0]), legal
    )
    c = 2 + np.log(19657 / 19652)
    np.testing.assert_allclose(
        selection.puct(children, 2), [0.2 + c / 4, c / 2 - 1, -np.inf], rtol=1e-5
    )


def as_it_is(children):
    return selection.puct(children, c=3.0)


def last_first(children):
    return jnp.where(
        children.legal, jnp.arange(children.legal.size) - 99.0 * children.visits, jnp.inf
    )


def searched(**settings):
    game, config = (
        make_game("hex3-noswap"),
        tiny_config(search={"algorithm": "puct"} | settings).search,
    )
    config = plain_search(simulations=12, score=config.score, c_puct=config.c_puct)
    run = jax.jit(functools.partial(search, TrueRules(game, hashed_network(game)), config))
    return run(keys(2), states_after(game, ["c3", "a1 b2"]))


def test_a_score_takes_the_place_of_pucts_and_cannot_choose_an_illegal_move():
    assert_trees_equal(searched(score=as_it_is), searched(c_puct=3))
    assert (searched(c_puct=0.1).policy != searched(c_puct=3).policy).any()
    visits = searched(score=last_first).tree.children_visits[0, 0]
    assert visits.tolist() == [1, 1, 1, 1, 2, 2, 2, 2, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"search": {"score": as_it_is}}, "Add --search.algorithm puct"),
        (
            {"search": {"score": len, "algorithm": "puct"}},
            "len must return a score for each of the 9",
        ),
        ({"search": {"score": "json:nothing", "algorithm": "puct"}}, "unknown name 'nothing'"),
        (
            {"method": type("Mine", (Rgsc,), {"restart_probability": lambda *_: jnp.ones(3)})},
            "Mine.restart_probability must return",
        ),
        (
            {"method": type("Mine", (Rgsc,), {"value_target": lambda *_: 0.0})},
            "Mine.value_target must return",
        ),
    ],
)
def test_a_wrong_hook_is_named_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        rgsc_jax.train(tiny_config(**settings), tmp_path)
    assert not list(tmp_path.iterdir())
