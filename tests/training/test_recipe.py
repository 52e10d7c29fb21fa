"""The targets, the head and the schedule that the `cpu` and `fast` presets add."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, configure
from rgsc_jax.base.pytrees import by_name, take
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.networks.layers import Architecture
from rgsc_jax.networks.network import Network
from rgsc_jax.settings.presets import PRESETS
from rgsc_jax.settings.schema import LearnerConfig
from rgsc_jax.training.build import make_method, make_network, make_writer
from rgsc_jax.training.learner import Optimizer
from rgsc_jax.training.replay import Sample, pack, unpack
from rgsc_jax.training.trainer import rate_share
from tests.helpers import actions_of, random_games, states_after, stones_of, tiny_config


@pytest.mark.parametrize("as_stored", [False, True])
def test_a_restarted_games_targets_are_those_of_a_plain_account(as_stored):
    game, first = make_game("othello4"), 3
    learner, targets = {"margin_share": 0.5, "td_lambda": 0.75}, {"margin_in_regret": as_stored}
    config = tiny_config(game=game.name, network={"owners": True}, learner=learner, targets=targets)
    keeper, rng = make_writer(config, make_method(config)), np.random.default_rng(0)
    blank, score = keeper.new(None, None), jax.jit(keeper.score)
    for moves, states in random_games(game.name)[:8]:
        values, length = np.float32(rng.uniform(-1, 1, game.max_plies)), len(moves)
        plies = blank.plies._replace(player=np.arange(game.max_plies) % 2, action_value=values)
        line = Opening(np.resize(np.int16(moves), game.max_plies), length)
        _, samples, _ = score(blank._replace(line=line, first_ply=first, plies=plies), states[-1])

        discs = stones_of(states[-1], length)
        outcome = np.sign(discs.sum()) / 2 + np.tanh(discs.sum() / 4) / 2
        target, errors = outcome, []
        for ply in reversed(range(first, length)):
            sign = (-1) ** ply
            target = 0.25 * sign * values[ply] + 0.75 * target
            errors.append((values[ply] - sign * (outcome if as_stored else np.sign(outcome))) ** 2)
            assert samples.outcome[ply] == pytest.approx(sign * target, abs=1e-5)
            assert samples.targets["regret"][ply] == pytest.approx(np.mean(errors), abs=1e-5)
            np.testing.assert_array_equal(samples.owners[ply], sign * discs.ravel())


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_has_the_papers_regret_of_a_close_game(preset):
    config = configure(game="go5", method="rgsc", preset=preset)
    game, writer = make_game("go5"), make_writer(config, make_method(config))
    # One stone each, and two passes: White wins by its komi.
    moves = actions_of(game, "a1 e5 pass pass")
    final, lane = take(states_after(game, [moves]), 0), writer.new(None, None)
    assert game.black_reward(final) == -1
    assert game.margin(final) < 0.9
    values = np.resize(np.float32([0.5, 0, -0.5, 1]), game.max_plies)
    plies = lane.plies._replace(player=np.arange(game.max_plies) % 2, action_value=values)
    line = Opening(np.resize(np.int16(moves), game.max_plies), 4)
    regrets = jax.jit(writer.score)(lane._replace(line=line, plies=plies), final).game.regret
    # The errors are 1.5², 1², 0.5² and 0.
    np.testing.assert_allclose(regrets[:4], [3.5 / 4, 1.25 / 3, 0.25 / 2, 0], atol=1e-6)


def test_owners_turn_with_the_board():
    game, state = make_game("othello4"), random_games("othello4")[0][1][5]
    discs = np.int8(stones_of(state, 0)).ravel()
    sample = Sample(pack(game, state, np.ones(17) / 17), 0, 0, owners=discs)
    batch = jax.device_get(
        jax.vmap(lambda turn: unpack(game, jax.device_put(sample), turn))(np.arange(8))
    )
    np.testing.assert_array_equal(batch.owners.reshape(8, 4, 4), stones_of(batch, 0))


def test_in_hex_whites_owners_are_turned_back_to_the_real_board():
    game = make_game("hex5")
    network = Network(game, Architecture(1, 8, 8, owners=True))
    weights = jax.device_get(jax.jit(network.init)(jax.random.PRNGKey(0)))
    weights.params["owners"]["cells"] = weights.params["policy"]["cells"]
    observation = states_after(game, ["b1 c4 e2"]).observation
    prediction, owners, _ = jax.jit(network.predict_training)(weights, observation)
    np.testing.assert_allclose(owners, np.tanh(prediction.logits[:, :25]), atol=1e-5)


@pytest.mark.parametrize(
    ("cooldown", "shares"),
    [(0, [1, 1, 1, 1]), (0.5, [1, 1, 2 / 3, 1 / 3]), (1, [0.8, 0.6, 0.4, 0.2])],
)
def test_the_rate_holds_and_then_falls_in_a_line(cooldown, shares):
    config = SimpleNamespace(iterations=4, grow="none", learner=LearnerConfig(cooldown=cooldown))
    assert [rate_share(config, iteration) for iteration in (1, 2, 3, 4)] == pytest.approx(shares)


def test_muon_evens_out_a_kernels_directions():
    rng, optimizer = np.random.default_rng(0), Optimizer("muon", 0.9, 0.0).at()
    gradient = {"kernel": np.float32(rng.normal(size=(3, 3, 4, 4)) * [1, 3, 10, 30])}
    params = jax.tree.map(np.zeros_like, gradient)
    step, _ = optimizer.update(gradient, optimizer.init(params), params)
    sizes = np.linalg.svd(step["kernel"].reshape(-1, 4), compute_uv=False)
    assert sizes.max() < 2 * sizes.min()


@pytest.mark.parametrize("game", ["pgx:backgammon", "hex5"])
def test_muon_takes_the_trunks_kernels_and_no_others(game):
    params = make_network(tiny_config(game=game)).shapes.params
    state = jax.eval_shape(Optimizer("muon", 0.9, 0.0).at().init, params)
    taken = {name.partition(".mu.")[2] for name in by_name(state.inner_states["muon"])} - {""}
    assert taken == {f"{x}.conv.kernel" for x in ("stem", "blocks.0.first", "blocks.0.second")}


@pytest.mark.parametrize("dense", [False, True])
def test_with_muon_a_step_does_not_add_up_over_a_heads_positive_inputs(dense):
    """Adam moves all of a unit's 64 weights by the rate, and in one direction."""
    rng, optimizer = np.random.default_rng(0), Optimizer("muon", 0.9, 0.0, dense).at(0.01)
    pooled, errors = rng.uniform(0.5, 1.5, (32, 64)), rng.normal(1, 1, (32, 64))
    gradient = {"value": {"hidden": {"kernel": np.float32(pooled.T @ errors)}}}
    params = jax.tree.map(np.zeros_like, gradient)
    step, _ = optimizer.update(gradient, optimizer.init(params), params)
    shift = np.abs(pooled @ step["value"]["hidden"]["kernel"]).mean()
    assert shift < 0.03 if dense else shift > 0.6


def test_a_drifted_bias_does_not_blur_the_policy_in_bfloat16():
    network = make_network(tiny_config(game="hex3-noswap", network={"dtype": "bfloat16"}))
    weights = jax.jit(network.init)(jax.random.PRNGKey(0))
    board = np.random.default_rng(0).random(network.game.observation_shape) < 0.3
    predict = jax.jit(network.predict)
    before = predict(weights, board[None]).logits
    weights.params["policy"]["cells"]["bias"] += 200
    after = predict(weights, board[None]).logits
    assert np.ptp(before) > 0.01
    np.testing.assert_allclose(after - 200, before, atol=1e-3)


def test_muzero_refuses_what_it_cannot_use_and_its_presets_do_not_ask_for_it():
    settings = {"game": "hex5", "method": "rgsc", "agent": "muzero"}
    for preset in ("cpu", "fast"):
        assert not configure(**settings, preset=preset).network.owners
    with pytest.raises(UsageError, match=r"Leave out --learner\.td-lambda"):
        configure(**settings, preset="cpu", learner={"td_lambda": 0.5})
