"""One contract for every game."""

import jax
import numpy as np
import pgx
import pytest

from rgsc_jax.base.pytrees import compute_where, take
from rgsc_jax.games import make_game
from tests.helpers import as_openings, assert_trees_equal, random_games, states_after, stones_of

pytestmark = pytest.mark.filterwarnings("error")
each_game = pytest.mark.parametrize(
    "name", ["go5", "othello4", "hex5", "hex4-noswap", "connect4", "gomoku5"]
)


def stack(states):
    return jax.tree.map(lambda *x: np.stack(x), *states)


@each_game
def test_games_alternate_end_in_time_and_are_zero_sum(name):
    game = make_game(name)
    assert isinstance(game.env, pgx.Env)
    assert len(set(game.action_names)) == game.num_actions
    facts = jax.jit(lambda s: (game.colour(s), game.stones(s)))
    for moves, states in random_games(name):
        assert len(moves) <= game.max_plies
        assert states[-1].rewards.sum() == 0
        for ply, state in enumerate(states[:-1]):
            assert state.legal_action_mask.any()
            assert not state.rewards.any()
            assert_trees_equal(facts(state), (ply % 2, stones_of(state, ply)))


@each_game
def test_step_is_pgxs_step_also_after_the_end(name):
    game, plain = make_game(name), jax.jit(jax.vmap(make_game(name).env.step))
    states = stack([states[-2] for _, states in random_games(name)])
    actions = np.int32([moves[-1] for moves, _ in random_games(name)])
    for _ in range(2):
        expected = plain(states, actions)
        assert_trees_equal(jax.jit(game.step_batch)(states, actions), expected)
        states = expected


@each_game
def test_a_restart_is_the_state_that_play_reached(name):
    game, games = make_game(name), random_games(name) * 2
    cuts = [index % len(moves) for index, (moves, _) in enumerate(games)]
    openings = as_openings(game, [moves for moves, _ in games])._replace(length=np.int32(cuts))
    mask = np.arange(len(games)) % 3 > 0
    finals = stack([states[-1] for _, states in games])
    expected = [
        states[cut if m else -1] for (_, states), cut, m in zip(games, cuts, mask, strict=True)
    ]
    restart = jax.jit(lambda x: compute_where(mask, lambda i: game.states_at(take(x, i)), finals))
    assert_trees_equal(restart(openings), stack(expected))


@each_game
def test_symmetries_commute_with_the_rules(name):
    game, step = make_game(name), jax.jit(make_game(name).step)
    assert len({tuple(cells) for cells in game.cell_symmetries}) == (8 if name[0] in "go" else 2)
    moves, states = random_games(name)[0]
    for cells, actions in zip(game.cell_symmetries, game.action_symmetries, strict=True):
        turned = states[0]
        if name == "othello4":  # half the symmetries change the starting position
            turned = turned.replace(
                board=turned.board.ravel()[cells].reshape(4, 4),
                legal_action_mask=turned.legal_action_mask[actions],
            )
        for move, state in zip(moves, states[1:], strict=True):
            turned = step(turned, np.int32(list(actions).index(move)))
            expected = state.observation.reshape(game.cells, -1)[cells].reshape(
                game.observation_shape
            )
            np.testing.assert_array_equal(turned.observation, expected)
            np.testing.assert_array_equal(
                turned.legal_action_mask, state.legal_action_mask[actions]
            )
        np.testing.assert_array_equal(turned.rewards, states[-1].rewards)


def test_position_keys_join_transpositions_and_nothing_else():
    game = make_game("go5")
    lines = ["a1 b2 c3", "c3 b2 a1", "a1 b2 c3 pass", "a1 pass c3 b2", "a1 c3 b2"]
    found = [
        tuple(key.tolist())
        for key in jax.jit(jax.vmap(game.position_key))(states_after(game, lines))
    ]
    assert found[0] == found[1]
    assert len(set(found)) == 4


def test_moves_are_named_as_their_players_name_them():
    assert make_game("go9").action_names[:9:8] == ("a9", "j9")
    assert make_game("hex11").action_names[8] == "i1"
    othello = make_game("othello8")
    legal = np.flatnonzero(random_games("othello8")[0][1][0].legal_action_mask)
    assert {othello.action_names[action] for action in legal} == {"d3", "c4", "f5", "e6"}
