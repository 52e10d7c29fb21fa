import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rgsc_jax import BoardEnv, Game, Turn
from rgsc_jax.games import make_game
from tests.helpers import states_after


class Heaps:
    """Four heaps on a grid, with their sizes in one of its planes."""

    def __init__(self, plane, planes, dtype):
        self.observe = lambda heaps, ply, colour: (
            jnp.ones((2, 2, planes)).at[..., plane].set(heaps.reshape(2, 2)).astype(dtype)
        )

    def start(self):
        return Turn(jnp.full(4, 5), jnp.ones(4, bool), False, 0)


@pytest.mark.parametrize(
    ("plane", "planes", "dtype", "sizes"),
    [(0, 1, int, 6), (0, 2, float, 6), (1, 2, int, 6), (2, 3, float, 6), (3, 4, bool, 2)],
)
def test_different_positions_of_a_users_game_have_different_keys(plane, planes, dtype, sizes):
    rules = Heaps(plane, planes, dtype)
    game, boards = (
        Game("heaps", BoardEnv("heaps", rules), 20),
        [*itertools.product(range(sizes), repeat=4)],
    )

    def key(heaps):
        return game.position_key(game.init().replace(observation=rules.observe(heaps, 0, 0)))

    assert len(np.unique(jax.jit(jax.vmap(key))(np.array(boards)), axis=0)) == len(boards)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("go5", [4239598757, 2702150032]),
        ("hex3", [1305125996, 3492536316]),
        ("gomoku5", [3024952115, 2789824357]),
        ("connect4", [1738204131, 1095531397]),
    ],
)
def test_built_in_games_keep_the_keys_that_checkpoints_hold(name, key):
    game = make_game(name)
    assert jax.jit(jax.vmap(game.position_key))(states_after(game, [[1, 2, 3]]))[0].tolist() == key
