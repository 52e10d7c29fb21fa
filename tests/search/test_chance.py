"""Search in games with chance, against values worked out by hand and by plain expectimax."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rgsc_jax.games import make_game
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.play.players.classic import Uct
from rgsc_jax.search.model import TrueRules
from tests.games.dice_games import GAMBLE, SAFE, Lottery, Race, game_of
from tests.helpers import assert_trees_equal, keys, plain_search, search

LANES = 16
ALGORITHMS = pytest.mark.parametrize("algorithm", ["gumbel", "puct"])


def knows_nothing(observation):
    return Prediction(jnp.zeros((len(observation), 2)), jnp.zeros(len(observation)), {})


def searcher(game, algorithm, simulations):
    config = plain_search(algorithm, simulations, dirichlet_fraction=0.0, temperature=0.0)
    return jax.jit(functools.partial(search, TrueRules(game, knows_nothing), config, keys(LANES)))


def starts(game, seed=1):
    return jax.jit(jax.vmap(game.draw_initial))(keys(LANES, seed))


@ALGORITHMS
@pytest.mark.slow
@pytest.mark.parametrize(("sure", "best"), [(-0.05, GAMBLE), (0.6, SAFE)])
def test_a_long_search_nears_the_expectation_and_never_takes_a_lucky_draw(algorithm, sure, best):
    game = make_game(game_of(Lottery(sure, scale=1000.0), players=1))
    short, result = (searcher(game, algorithm, n)(starts(game)) for n in (100, 1000))
    assert (result.action == best).all()
    # Q is a mean that includes the wrong calls tried on the way, so it nears 500 from below.
    before, after = (x.tree.summary().qvalues[:, GAMBLE] for x in (short, result))
    assert before.mean() < after.mean() < 500
    assert best == SAFE or (np.abs(after - 500) < 125).all()
    np.testing.assert_array_equal(result.tree.children_visits[:, 0].sum(axis=1), 1000)
    # Each face of the die has one node, however often it was thrown.
    thrown = (result.tree.parents == 0) & (result.tree.action_from_parent == GAMBLE)
    assert (thrown.sum(axis=1) <= 6).all()


@ALGORITHMS
def test_search_does_not_depend_on_the_draws_to_come(algorithm):
    game = make_game(game_of(Race()))
    run = searcher(game, algorithm, 8)
    assert_trees_equal(run(starts(game, 1)), run(starts(game, 2)))


def test_uct_does_not_depend_on_the_draws_to_come():
    game = make_game(game_of(Race()))
    run = jax.jit(functools.partial(Uct(game, 4), None, keys(LANES)))
    assert set(run(starts(game, 1)).tolist()) == {0, 1}
    assert_trees_equal(run(starts(game, 1)), run(starts(game, 2)))


@functools.cache
def exact(own, other):
    """The value of each move of the race, for its mover."""
    after = [1 if own + x >= 12 else -max(exact(other, own + x)) for x in range(1, 7)]
    return after[2], np.mean(after)


@pytest.mark.slow
@ALGORITHMS
def test_with_two_players_it_agrees_with_expectimax(algorithm):
    class Late(Race):
        def start(self):
            return self.turn({"totals": jnp.array([7, 8])})

    game = make_game(game_of(Late()))
    result = searcher(game, algorithm, 600)(starts(game))
    assert (result.action == np.argmax(exact(7, 8))).mean() > 0.8
    assert result.action_value.mean() == pytest.approx(max(exact(7, 8)), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("rolls_twice", "weight"), [(False, 25 / 125), (True, 1)])
def test_in_play_a_gamble_against_a_sure_move_trusts_its_few_draws_less(rolls_twice, weight):
    class Late(Race):
        def start(self):
            return self.turn({"totals": jnp.array([7, 8])})

        def play(self, board, ply, action, key):
            die = jax.random.randint(key, (), 1, 7)
            gamble = self.moved(board, ply, GAMBLE, die + action)
            return gamble if rolls_twice else self.moved(board, ply, action, die)

    game = make_game(game_of(Late()))
    run = searcher(game, "gumbel", 25)
    played, taught = run(starts(game)).policy, run(starts(game), jnp.zeros(LANES, int)).policy
    odds = [np.log(x[:, GAMBLE] / x[:, SAFE]) for x in (played, taught)]
    assert np.abs(odds[1]).max() > 0.5
    np.testing.assert_allclose(odds[0], weight * odds[1], atol=1e-4)
