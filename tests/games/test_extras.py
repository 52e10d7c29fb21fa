"""What games offer the recipe: features, owners and margins. Go's are in test_go.py."""

import math

import jax
import numpy as np
import pytest
from scipy import ndimage

from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.networks.layers import Architecture
from rgsc_jax.networks.network import Network
from rgsc_jax.search.model import follow
from tests.helpers import actions_of, random_games, states_after, stones_of

TOUCHING = [[0, 1, 1], [1, 1, 1], [1, 1, 0]]


def test_othellos_features_are_each_sides_legal_moves():
    game, (_, states) = make_game("othello4"), random_games("othello4")[0]
    observations = np.stack([x.observation for x in states[:-1]])
    legal = np.stack([x.legal_action_mask[:16].reshape(4, 4) for x in states[:-1]])
    features = jax.jit(game.features)
    np.testing.assert_array_equal(features(observations)[..., 3], legal)
    np.testing.assert_array_equal(features(observations[..., ::-1])[..., 4], legal)


def reaches_the_top(stones, bridges):
    """By a search from the top row. A bridge is two stones with two empty neighbours in common."""
    size = len(stones)

    def around(row, column):
        return {(row + r - 1, column + c - 1) for r, c in np.argwhere(TOUCHING)} - {(row, column)}

    own, empty = ({tuple(x) for x in np.argwhere(stones == sign)} for sign in (1, 0))
    found = {x for x in own if x[0] == 0}
    found |= {x for x in own if bridges and x[0] == 1 and {(0, x[1]), (0, x[1] + 1)} <= empty}
    for _ in range(size**2):
        found |= {
            x
            for x in own
            for y in found
            if y in around(*x) or (bridges and len(around(*x) & around(*y) & empty) == 2)
        }
    return np.array([[(row, column) in found for column in range(size)] for row in range(size)])


@pytest.mark.slow
def test_hexs_features_are_the_edges_that_a_plain_search_reaches():
    game = make_game("hex5")
    observations = np.stack([x.observation for _, xs in random_games("hex5")[:4] for x in xs])
    features = np.asarray(jax.jit(game.features)(observations))[..., 5:]
    assert (features[..., 2] > features[..., 0]).any(), "a bridge"
    for observation, planes in zip(observations, features, strict=True):
        stones, expected = observation[..., 0].astype(int) - observation[..., 1], []
        for side, back in (stones, np.asarray), (-stones.T, np.transpose):
            for bridges in (False, True):
                expected.append(back(reaches_the_top(side, bridges)))
                expected.append(back(np.flip(reaches_the_top(np.flip(side), bridges))))
        np.testing.assert_array_equal(planes, np.stack(expected, axis=-1))


def test_hexs_owners_are_the_winning_chain():
    owners = jax.jit(make_game("hex5").owners)
    for moves, states in random_games("hex5"):
        winner = int(states[-1].rewards[0])
        labels, _ = ndimage.label(stones_of(states[-1], len(moves)) == winner, TOUCHING)
        np.testing.assert_array_equal(
            owners(states[-1]), winner * (labels == labels.flat[moves[-1]])
        )


@pytest.mark.parametrize(
    ("name", "line", "margin"),
    [
        ("go5", "pass c3 pass pass", math.tanh(4 * 32.5 / 25)),
        ("go5", "a1 e5 pass pass", math.tanh(4 * 7.5 / 25)),
        ("hex3", "a1 c1 a2 c2 a3", 4 / 9),
        ("connect4", "1 2 1 2 1 2 1", 1),
    ],
)
def test_search_values_a_win_by_its_margin(name, line, margin):
    game = make_game(name)
    *before, last = actions_of(game, line)
    step = jax.jit(lambda states, action: follow(game, states, action, margin_share=0.25))
    _, reward, _ = take(step(states_after(game, [before]), np.int32([last])), 0)
    assert reward == pytest.approx(0.75 + 0.25 * margin)


def test_othellos_flips_are_those_that_playing_the_move_makes():
    rules = make_game("othello8").rules
    boards = np.random.default_rng(0).choice(np.int8([-1, -1, -1, 0, 1]), (40, 8, 8))
    play = jax.vmap(
        lambda board, cell: rules.play(board, jax.numpy.int32(0), cell).board, (None, 0)
    )
    after = jax.jit(jax.vmap(play, (0, None)))(boards, np.arange(64))
    flipped = ((after != boards[:, None]).sum(axis=(2, 3)) - 1).reshape(boards.shape)
    assert flipped.max() > 8
    np.testing.assert_array_equal(jax.jit(jax.vmap(rules.flips))(boards), flipped * (boards == 0))


def test_with_tactics_a_network_takes_the_last_discs_and_knows_that_it_wins():
    """The shortest game of Othello, which Black's ninth move ends."""
    game, line = make_game("othello8"), "e6 f4 e3 f6 g5 d6 e7 f5"
    network = Network(game, Architecture(1, 8, 8, features=True, tactics=True, stable_heads=True))
    planes = states_after(game, [line, line[:-6]]).observation
    found = jax.jit(network.predict)(jax.jit(network.init)(jax.random.PRNGKey(0)), planes)
    assert states_after(game, [f"{line} c5"]).terminated.all()
    assert (game.action_names[found.logits[0].argmax()], found.value.tolist()) == ("c5", [1, 0])
