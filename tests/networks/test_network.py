import functools

import jax
import numpy as np
import pytest
from flax import nnx

from rgsc_jax import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.networks.layers import Architecture, peak
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.training.build import make_network
from tests.helpers import RGSC_HEADS, keys, random_weights, states_after, tiny_config


def test_in_hex_white_sees_what_black_would_on_the_transposed_board():
    game = make_game("hex5")
    network = Network(game, Architecture(1, 8, 8))
    weights = jax.device_get(jax.jit(network.init)(jax.random.PRNGKey(0)))
    stem = weights.params["stem"]["conv"]
    stem["kernel"] = stem["kernel"] * np.float32([1, 1, 0, 1])[:, None]  # blind to its own colour
    white = states_after(game, ["b1 c4 e2"]).observation
    black = white.swapaxes(1, 2) & np.array([True, True, False, True])
    logits, value, *_ = jax.jit(network.predict)(weights, np.concatenate([white, black]))
    as_white, as_black = np.asarray(logits)[:, :25].reshape(2, 5, 5)
    np.testing.assert_allclose(as_white, as_black.T, atol=1e-5)
    assert not np.allclose(as_white, as_black, atol=1e-2)
    np.testing.assert_allclose(value[0], value[1], atol=1e-5)


def test_a_column_reads_the_cell_where_its_disc_would_land():
    game = make_game("connect4")
    observation = states_after(game, ["1 1 1 1 1 1 4 4 7"]).observation
    cells = np.arange(1, 43).reshape(1, 6, 7)
    assert game.at_landing_cells(observation, cells).tolist() == [[0, 37, 38, 25, 40, 41, 35]]


def test_pooled_heads_see_a_pattern_wherever_it_is():
    game = make_game("gomoku19")
    network = Network(game, Architecture(1, 8, 8, pooling=True))
    weights = jax.device_get(jax.jit(network.init)(jax.random.PRNGKey(0)))
    hidden = weights.params["value"]["hidden"]
    hidden["kernel"] = hidden["kernel"] * (np.arange(2 * 361 + 16) >= 2 * 361)[:, None]
    observation = states_after(game, ["h8 i8", "k11 l11", "h8 i9"]).observation
    here, there, other = jax.jit(network.predict)(weights, observation).value
    np.testing.assert_allclose(here, there, atol=1e-5)
    assert abs(here - other) > 1e-3


def test_the_peak_has_the_gradient_of_a_maximum():
    x = np.float32([[1, 3, 2], [4, 0, 4]])
    gradient = jax.grad(lambda x: peak(x, (1,)) @ np.float32([1, 10]))(x)
    assert gradient.tolist() == [[0, 1, 0], [5, 0, 5]]


def trunk_of(call, **parts):
    def construct(self, shape, config, rngs):
        for name, make in parts.items():
            setattr(self, name, make(rngs))

    kind = type("Trunk", (nnx.Module,), {"__init__": construct, "__call__": call})
    return make_network(tiny_config(network={"trunk": kind}))


def test_a_trunk_may_hold_constants_and_batch_statistics():
    network = trunk_of(
        lambda self, x, training: self.norm(x + self.offset, use_running_average=not training),
        offset=lambda rngs: jax.numpy.arange(4.0),
        norm=lambda rngs: nnx.BatchNorm(4, momentum=0.0, rngs=rngs),
    )
    planes = np.zeros((2, 3, 3, 4), bool)
    *_, weights = jax.jit(lambda key: network.predict_training(network.init(key), planes))(
        keys(1)[0]
    )
    assert weights.batch_stats["trunk"]["module"]["norm"]["mean"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("call", "parts", "message"),
    [
        (lambda self, x, training: x.sum(axis=(1, 2)), {}, "a vector for each cell"),
        (lambda self, x: x, {}, "with .planes, training.: TypeError"),
        (lambda *_: None, {"drop": lambda rngs: nnx.Dropout(0.1, rngs=rngs)}, "keeps random state"),
    ],
)
def test_a_trunk_that_does_not_fit_is_refused(call, parts, message):
    with pytest.raises(UsageError, match=message):
        trunk_of(call, **parts)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("bfloat16", 0.1)])
def test_folding_the_batch_norms_keeps_the_outputs(dtype, tolerance):
    game = make_game("hex3")
    network = Network(game, Architecture(1, 8, 8, dtype), RGSC_HEADS)
    params, stats = random_weights(network)
    weights = Weights(params, jax.tree.map(lambda x: 0.1 + abs(x), stats))
    planes = states_after(game, [[], [4], [0, 5]]).observation
    folded = jax.jit(network.evaluator(weights))
    assert "rsqrt" not in folded.lower(planes).as_text()
    close = functools.partial(np.testing.assert_allclose, atol=tolerance)
    jax.tree.map(close, folded(planes), jax.jit(network.predict)(weights, planes))


def test_each_group_of_a_batch_is_normalised_as_if_it_were_alone():
    network = Network(make_game("hex3"), Architecture(1, 8, 8), RGSC_HEADS)
    weights, planes = random_weights(network), np.random.default_rng(0).random((8, 3, 3, 4)) < 0.4
    predict = jax.jit(network.predict_training, static_argnums=2)
    (both, _, moved), halves = (
        predict(weights, planes, 2),
        [predict(weights, x, 1) for x in (planes[:4], planes[4:])],
    )
    np.testing.assert_allclose(both.value, np.concatenate([x[0].value for x in halves]), atol=1e-5)
    assert not np.allclose(both.value, predict(weights, planes, 1)[0].value, atol=1e-3)
    mean = jax.tree.map(lambda a, b: (a + b) / 2, *(x[2].batch_stats for x in halves))
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-5), moved.batch_stats, mean)
