"""The targets, the head and the schedule that the `cpu` and `fast` presets add."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, configure
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.learn.networks.network import Network
from rgsc_jax.learn.optimizer import make_optimizer, rate_share
from rgsc_jax.learn.replay import Sample, pack, unpack
from rgsc_jax.learn.trajectories import TrajectoryWriter
from rgsc_jax.settings.schema import LearnerConfig, NetworkConfig
from tests.helpers import checked_method, random_games, states_after, stones_of, tiny_config


def test_a_restarted_games_targets_are_those_of_a_plain_account():
    game, first = make_game("othello4"), 3
    learner = {"margin_share": 0.5, "td_lambda": 0.75}
    config = tiny_config(game=game.name, network={"owners": True}, learner=learner)
    keeper, rng = TrajectoryWriter(game, config, checked_method(config)), np.random.default_rng(0)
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
            errors.append((values[ply] - sign * outcome) ** 2)
            assert samples.outcome[ply] == pytest.approx(sign * target, abs=1e-5)
            assert samples.targets["regret"][ply] == pytest.approx(np.mean(errors), abs=1e-5)
            np.testing.assert_array_equal(samples.owners[ply], sign * discs.ravel())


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
    network = Network(game, NetworkConfig(1, 8, 8, owners=True))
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
    rng, optimizer = np.random.default_rng(0), make_optimizer(LearnerConfig(optimizer="muon"))
    gradient = {"kernel": np.float32(rng.normal(size=(3, 3, 4, 4)) * [1, 3, 10, 30])}
    params = jax.tree.map(np.zeros_like, gradient)
    step, _ = optimizer.update(gradient, optimizer.init(params), params)
    sizes = np.linalg.svd(step["kernel"].reshape(-1, 4), compute_uv=False)
    assert sizes.max() < 2 * sizes.min()


def test_muzero_refuses_what_it_cannot_use_and_its_presets_do_not_ask_for_it():
    settings = {"game": "hex5", "method": "rgsc", "agent": "muzero"}
    for preset in ("cpu", "fast"):
        assert not configure(**settings, preset=preset).network.owners
    with pytest.raises(UsageError, match=r"Leave out --learner\.td-lambda"):
        configure(**settings, preset="cpu", learner={"td_lambda": 0.5})
