import collections
import dataclasses
import functools
import itertools
import math
import re
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import mctx
import numpy as np
import pytest

from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.search import model, simulations
from rgsc_jax.search.model import node_places, node_start, node_state
from rgsc_jax.training.build import make_search
from tests.helpers import (
    SUPERKO,
    as_openings,
    assert_trees_equal,
    hashed_network,
    keys,
    plain_search,
    random_games,
    search,
    states_after,
)

both = pytest.mark.parametrize("algorithm", ["gumbel", "puct"])


def settings(algorithm, **changes):
    return plain_search(
        algorithm=algorithm, **{"simulations": 40, "dirichlet_alpha": 0.3} | changes
    )


def blind_network(game):
    return lambda x: Prediction(jnp.zeros((len(x), game.num_actions)), jnp.zeros(len(x)))


@functools.cache
def compiled(name, config, network=hashed_network):
    game = make_game(name)
    return jax.jit(functools.partial(search, model.TrueRules(game, network(game)), config))


def lines_of(name):
    """Positions from the first ply to the last, so that searches meet passes and ends."""
    return [
        moves[: len(moves) * index // 31 - (index == 31)]
        for index, (moves, _) in enumerate(random_games(name))
    ]


def searched(name, config):
    return jax.device_get(
        compiled(name, config)(keys(32), states_after(make_game(name), lines_of(name)))
    )


@both
@pytest.mark.parametrize("name", ["othello4", "hex5", "go5"])
@pytest.mark.slow
def test_tuned_and_stock_loops_build_the_same_trees(name, algorithm):
    tuned, stock = (searched(name, settings(algorithm, loop=loop)) for loop in ("tuned", "mctx"))
    assert tuned.tree.embeddings.depth.max() > 4
    assert tuned.tree.embeddings.state.terminated.any()
    assert_trees_equal(tuned, stock)


def stock_arguments(game, states):
    rules = model.TrueRules(game, hashed_network(game))
    root, key = rules.root(states), jax.random.PRNGKey(0)
    return None, key, root, rules.expand, 40, ~states.legal_action_mask


@pytest.mark.parametrize("sigma", [{}, {"value_scale": 0.3, "rescale_values": False}], ids=str)
def test_gumbel_in_self_play_is_mctxs_policy(sigma):
    game = make_game("hex5")
    states = states_after(game, lines_of("hex5"))
    transform = functools.partial(mctx.qtransform_completed_by_mix_value, **sigma)
    policy = functools.partial(mctx.gumbel_muzero_policy, gumbel_scale=0.0, qtransform=transform)
    stock = jax.jit(lambda s: policy(*stock_arguments(game, s)))(states)
    self_play = compiled("hex5", settings("gumbel", temperature=0.0, **sigma))
    ours = self_play(keys(32), states, np.zeros(32, int))
    np.testing.assert_array_equal(ours.tree.children_visits, stock.search_tree.children_visits)
    np.testing.assert_array_equal(ours.action, stock.action)
    np.testing.assert_allclose(ours.policy, stock.action_weights, atol=1e-5)


def test_early_plies_are_drawn_by_visits_and_keep_their_own_value():
    game = make_game("hex5")
    config = settings("gumbel", simulations=8, considered_actions=4, sampled_plies=2, temperature=0)
    plies, states = np.arange(2000) % 4, states_after(game, [[]] * 2000)
    result = jax.device_get(compiled("hex5", config)(keys(2000), states, plies))
    root = take(result.tree.summary(), 0)
    assert sorted(root.visit_counts[root.visit_counts > 0]) == [1, 1, 3, 3]
    shares = np.bincount(result.action[plies < 2], minlength=game.num_actions) / 1000
    np.testing.assert_allclose(shares, root.visit_counts / 8, atol=0.05)
    assert len(set(result.action[plies >= 2])) == 1
    np.testing.assert_allclose(result.action_value, root.qvalues[result.action], atol=1e-6)


def plain_puct(game, state, count):
    """The paper's search, recursive and in plain Python: the root's visits and Q."""
    step, evaluate = jax.jit(game.step), jax.jit(hashed_network(game))

    def new_node(state):
        prediction = jax.device_get(evaluate(state.observation[None]))
        weights = {
            a: math.exp(prediction.logits[0, a]) for a in np.flatnonzero(state.legal_action_mask)
        }
        prior = {a: weight / sum(weights.values()) for a, weight in weights.items()}
        return {"state": state, "prior": prior, "returns": {}, "children": {}}, float(
            prediction.value[0]
        )

    def visit(node):
        q = {a: np.mean(returns) for a, returns in node["returns"].items()}
        n = {a: len(returns) for a, returns in node["returns"].items()}
        total, unvisited = 1 + sum(n.values()), (sum(q.values()) - 1) / (len(q) + 1)
        c = (1.25 + math.log((total + 19653) / 19652)) * math.sqrt(total)
        action = max(
            node["prior"],
            key=lambda a: q.get(a, unvisited) + c * node["prior"][a] / (1 + n.get(a, 0)),
        )
        after = jax.device_get(step(node["state"], np.int32(action)))
        if after.terminated:
            value = float(after.rewards[node["state"].current_player])
        elif action in node["children"]:
            value = -visit(node["children"][action])
        else:
            node["children"][action], value = new_node(after)
            value = -value
        node["returns"].setdefault(action, []).append(value)
        return value

    root, _ = new_node(state)
    for _ in range(count):
        visit(root)
    return root["returns"]


def test_puct_is_the_papers_rule():
    game = make_game("othello4")
    result = searched("othello4", settings("puct", dirichlet_fraction=0.0))
    states = states_after(game, lines_of("othello4"))
    for lane in range(32):
        returns = plain_puct(game, take(states, lane), 40)
        visits = [len(returns.get(action, ())) for action in range(game.num_actions)]
        assert result.tree.children_visits[lane, 0].tolist() == visits
        assert result.action_value[lane] == pytest.approx(
            np.mean(returns[result.action[lane]]), abs=1e-5
        )


@both
@pytest.mark.parametrize("name", ["othello4", "hex5"])
def test_no_illegal_edge_is_visited(name, algorithm):
    result = searched(name, settings(algorithm, loop="tuned"))
    legal = result.tree.embeddings.state.legal_action_mask
    assert not result.tree.children_visits[~legal].any()
    assert not result.policy[~legal[:, 0]].any()
    np.testing.assert_allclose(result.policy.sum(axis=1), 1, atol=1e-5)


@both
def test_with_one_move_left_q_is_the_result(algorithm):
    games = random_games("othello4")
    states = states_after(make_game("othello4"), [moves[:-1] for moves, _ in games])
    result = compiled("othello4", settings(algorithm))(keys(32), states)
    forced = states.legal_action_mask.sum(axis=1) == 1
    outcomes = np.array([s[-1].rewards[s[-2].current_player] for _, s in games])
    assert set(outcomes[forced]) == {-1, 0, 1}
    np.testing.assert_array_equal(result.action_value[forced], outcomes[forced])
    # What mctx builds below the end of a game stays shallow.
    assert result.tree.embeddings.depth[forced].max() <= 3


@both
def test_both_colours_take_and_block_a_win_in_one(algorithm):
    cases = {"1 2 1 2 1 3": "1", "1 2 1 2 3 2 3": "2", "4 2 4 2 4": "4", "1 6 2 6 1 6": "6"}
    game = make_game("connect4")
    config = settings(algorithm, simulations=200, temperature=0.0, dirichlet_fraction=0.0)
    result = compiled("connect4", config, blind_network)(keys(4), states_after(game, cases))
    assert [game.action_names[action] for action in result.action] == list(cases.values())
    assert result.action_value[:2].tolist() == [1, 1]


def dislikes_the_first_move(game):
    logits = jnp.zeros(game.num_actions).at[0].set(-20)
    return lambda x: Prediction(jnp.tile(logits, (len(x), 1)), jnp.zeros(len(x)))


def test_gumbel_plays_a_win_that_it_has_seen_against_its_prior_but_not_in_self_play():
    states = states_after(make_game("connect4"), ["1 2 1 2 1 3"])
    config = settings("gumbel", simulations=7, temperature=0.0)
    run = compiled("connect4", config, dislikes_the_first_move)
    assert run(keys(1), states).action.tolist() == [0]
    assert run(keys(1), states, np.array([6])).action.tolist() != [0]


@both
def test_a_lane_depends_on_its_own_key_alone(algorithm):
    run, states = compiled("hex5", settings(algorithm)), states_after(make_game("hex5"), [[]] * 32)
    forward, backward = run(keys(32), states), run(keys(32)[::-1], states)
    assert len({tuple(visits.tolist()) for visits in forward.tree.children_visits[:, 0]}) > 16
    assert_trees_equal(forward, take(backward, slice(None, None, -1)))


def test_dirichlet_noise_all_goes_to_legal_moves():
    legal = np.arange(100) < 3
    logits = model.mask_logits(np.where(np.arange(100) == 0, 50.0, 0.0), legal)
    prepare = jax.jit(
        jax.vmap(
            make_search(settings("puct", dirichlet_alpha=0.03)).algorithm.prepare_root,
            (0, None, None),
        )
    )
    prior = np.asarray(jax.nn.softmax(prepare(keys(4000), logits, legal)[0]))
    assert not prior[:, 3:].any()
    np.testing.assert_allclose(
        prior[:, :3].mean(axis=0), [0.75 + 0.25 / 3, 0.25 / 3, 0.25 / 3], atol=0.01
    )


def test_puct_draws_by_visits_among_moves_near_the_favourites_q():
    tree = take(searched("hex5", settings("puct")).tree, 0)
    visits, q = np.zeros_like(tree.children_visits), np.zeros_like(tree.children_values)
    visits[0, :4], q[0, :4] = [50, 25, 20, 5], [0.3, 0.25, 0.1, 0.9]
    tree = dataclasses.replace(
        tree, children_visits=visits, children_rewards=q, children_values=q * 0
    )
    actions, policy = jax.jit(
        jax.vmap(make_search(settings("puct")).algorithm.conclude, (0, None, None))
    )(keys(4000), tree, None)
    np.testing.assert_allclose(
        np.bincount(actions) / 4000, np.array([50, 25, 0, 5]) / 80, atol=0.025
    )
    np.testing.assert_allclose(policy[0, :4], [0.5, 0.25, 0.2, 0.05], atol=1e-6)


@pytest.mark.slow
def test_a_huge_contempt_builds_pucts_tree():
    plain = searched("hex5", settings("puct"))
    huge = searched("hex5", settings("puct", contempt=10**6))
    assert_trees_equal(huge._replace(tree=huge.tree.replace(extra_data=None)), plain)


@pytest.mark.slow
def test_contempt_draws_odd_depths_by_their_frozen_counts():
    tuned, stock = (
        searched("hex5", settings("puct", simulations=300, contempt=4, loop=loop))
        for loop in ("tuned", "mctx")
    )
    assert_trees_equal(tuned, stock)
    tree, observed, expected, widened = tuned.tree, np.zeros(5), np.zeros(5), 0
    for lane in range(32):
        # Node n is made by simulation n, so the tree tells the order of every visit.
        visits = collections.defaultdict(list)
        for node in range(1, 301):
            while node:
                node, action = tree.parents[lane, node], tree.action_from_parent[lane, node]
                visits[node].append(action)
        for node, actions in visits.items():
            frozen, later = collections.Counter(actions[:4]), actions[4:]
            if tree.embeddings.state.terminated[lane, node]:
                continue
            if tree.embeddings.depth[lane, node] % 2 == 0:
                widened += not set(later) <= set(frozen)
                continue
            assert set(later) <= set(frozen)
            for action, count in frozen.items():
                observed[count] += later.count(action)
                expected[count] += len(later) * count / 4
    assert widened > 32, "even depths go on exploring"
    assert expected[1:].min() > 300
    np.testing.assert_allclose(observed, expected, rtol=0.08)


def test_a_nodes_opening_leads_to_its_state():
    game, tree = make_game("go5"), searched("go5", settings("puct", loop="tuned")).tree
    nodes = np.argmax(tree.embeddings.depth * ~tree.embeddings.state.terminated, axis=1)
    openings = jax.jit(jax.vmap(node_start))(
        node_places(game, tree), nodes, as_openings(game, lines_of("go5"))
    )
    lines = [moves[:length] for moves, length in zip(*jax.device_get(openings), strict=True)]
    stored = jax.jit(jax.vmap(functools.partial(node_state, game)))(tree, nodes)
    assert_trees_equal(states_after(game, lines), stored)


def test_each_evaluation_sees_a_random_symmetry_and_its_policy_is_turned_back():
    game, config = make_game("go5"), settings("puct", simulations=8, dirichlet_fraction=0.0)
    states = states_after(game, ["a1 b1 c2"] * 32)
    config = dataclasses.replace(config, symmetries=True)
    tree = jax.device_get(compiled("go5", config)(keys(32), states).tree)
    observe = jax.jit(jax.vmap(jax.vmap(game.env.observe)))
    boards, evaluate = np.asarray(observe(tree.embeddings.state)), jax.jit(hashed_network(game))
    legal, matches = tree.embeddings.state.legal_action_mask[..., :25].reshape(-1, 5, 5), []
    used = tree.children_prior_logits[..., :25].reshape(-1, 5, 5)
    for flip, turns in itertools.product((1, -1), range(4)):
        turned = np.rot90(boards.reshape(-1, 5, 5, 17)[:, ::flip], turns, (1, 2))
        logits = np.asarray(evaluate(turned).logits)[:, :25].reshape(-1, 5, 5)
        back = np.rot90(logits, -turns, (1, 2))[:, ::flip]
        matches.append((np.isclose(back, used, atol=1e-4) | ~legal).all(axis=(1, 2)))
    going = ~tree.embeddings.state.terminated.ravel()
    assert (np.sum(matches, axis=0) == 1)[going].all()
    assert np.sum(matches, axis=1).min() > 18, "each of eight has about 36 of the 288 nodes"
    assert all(len(set(lane)) > 2 for lane in np.argmax(matches, axis=0).reshape(32, 9))


def test_with_no_repeats_search_never_repeats_a_board():
    game, line = make_game("go5"), SUPERKO.split()
    # At the root, and one ply below it.
    states = states_after(game, [" ".join(line[:-1]), " ".join(line[:-2])])
    config = settings("gumbel", simulations=26, considered_actions=26, no_repeats=True)
    result = jax.device_get(compiled("go5", config)(keys(2), states))
    before, repeat = (game.action_names.index(name) for name in line[-2:])
    assert states.legal_action_mask[0, repeat]
    assert result.policy[0, repeat] == result.tree.children_visits[0, 0, repeat] == 0
    child = result.tree.children_index[1, 0, before]
    assert child > 0
    assert not result.tree.embeddings.state.legal_action_mask[1, child, repeat]


@pytest.mark.parametrize("name", ["hex5", "pgx:2048"])
def test_no_scatter_of_a_search_may_repeat_an_index(name):
    """A deterministic GPU would make a loop of each."""
    game = make_game(name)
    run = functools.partial(search, model.TrueRules(game, blind_network(game)), settings("puct"))
    states = jax.eval_shape(jax.vmap(game.draw_initial), keys(3))
    text = jax.jit(run).lower(keys(3), states).as_text()
    scatters = re.findall(
        r'"stablehlo.scatter".*?unique_indices = (\w+).*?\) -> tensor<(\w+)>', text, re.S
    )
    of_trees = [unique for unique, shape in scatters if "41x" in shape]
    assert len(of_trees) > 2
    assert set(of_trees) == {"true"}


def test_a_tpus_way_to_read_edges_builds_the_same_trees(monkeypatch):
    stock = searched("othello4", settings("gumbel", loop="mctx"))
    by_comparing = Mock(wraps=simulations.by_comparing)
    monkeypatch.setattr(simulations, "by_gathering", lambda *given: by_comparing(*given))
    game, config = make_game("othello4"), settings("gumbel", loop="tuned")
    run = jax.jit(functools.partial(search, model.TrueRules(game, hashed_network(game)), config))
    states = states_after(game, lines_of("othello4"))
    assert_trees_equal(run(keys(32), states), stock)
    assert by_comparing.called


@pytest.mark.parametrize(
    ("count", "considered"),
    [(16, 8), *(pytest.param(*x, marks=pytest.mark.slow) for x in ((6, 4), (40, 16)))],
)
def test_rounds_spend_their_visits_and_choose_as_mctx_does(count, considered):
    """Where a round is whole, mctx tries the same moves one after another."""
    config = settings("gumbel", simulations=count, considered_actions=considered)
    config = dataclasses.replace(config, rescale_values=False)
    stock = searched("hex5", dataclasses.replace(config, loop="mctx"))
    ours = searched("hex5", dataclasses.replace(config, rounds=True))
    legal = ours.tree.embeddings.state.legal_action_mask
    assert not ours.tree.children_visits[~legal].any()
    wide = legal[:, 0].sum(axis=1) >= considered
    assert wide.sum() >= 12
    visits = [x.tree.children_visits[wide, 0] for x in (ours, stock)]
    np.testing.assert_array_equal(*map(np.sort, visits))
    # mctx's scale of Q moves within a round, which can tip a near tie.
    same = np.flatnonzero(wide)[(visits[0] == visits[1]).all(axis=1)]
    assert len(same) >= 0.8 * wide.sum()
    np.testing.assert_array_equal(ours.action[same], stock.action[same])
    np.testing.assert_allclose(ours.policy[same], stock.policy[same], atol=1e-4)
    np.testing.assert_allclose(ours.action_value[same], stock.action_value[same], atol=1e-5)


def test_in_rounds_a_position_with_one_move_has_that_moves_result():
    games = random_games("othello4")
    states = states_after(make_game("othello4"), [moves[:-1] for moves, _ in games])
    config = settings("gumbel", simulations=6, considered_actions=4, rounds=True)
    result, forced = compiled("othello4", config)(keys(32), states), states.legal_action_mask
    forced, outcomes = (
        forced.sum(axis=1) == 1,
        [s[-1].rewards[s[-2].current_player] for _, s in games],
    )
    np.testing.assert_array_equal(result.action_value[forced], np.array(outcomes)[forced])
    assert not result.policy[~states.legal_action_mask].any()
