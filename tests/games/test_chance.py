"""The games with chance, against their libraries' own loops."""

import jax
import numpy as np
import pgx
import pytest
from jumanji.environments import PacMan

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.games import make_game, pgx_games
from tests.helpers import assert_trees_equal

KEY = jax.random.PRNGKey(3)


def random_episode(game, plies):
    """Yields each ply's action, the key that the environment is owed, and the state after."""
    step, rng = jax.jit(game.step), np.random.default_rng(0)
    state = jax.jit(game.draw_initial)(KEY)
    for action in rng.integers(game.num_actions, size=plies, dtype=np.int32):
        key, state = jax.random.split(state.saved.key)[1], step(state, action)
        yield action, key, state
        if state.terminated | state.truncated:
            unmoved = step(state, action)
            assert_trees_equal(unmoved, state.replace(rewards=np.zeros(1)))
            return
        if state.saved.length == game.max_plies:
            return
    pytest.fail("the episode did not end")


@pytest.mark.parametrize("name", ["asterix", "breakout", "freeway", "seaquest", "space_invaders"])
@pytest.mark.slow
def test_minatar_is_pgxs(name):
    game, env = make_game(f"minatar-{name}"), pgx.make(f"minatar-{name}")
    theirs, step = jax.jit(env.init)(jax.random.split(KEY)[0]), jax.jit(env.step)
    for action, key, ours in random_episode(game, 3000):
        theirs = step(theirs, action, key)
        assert_trees_equal((ours.observation, ours.rewards), (theirs.observation, theirs.rewards))
    assert theirs.terminated
    # Freeway's clock is a time limit, which self-play counts from each restart.
    timed_out = ours.saved.length == game.max_plies
    assert (timed_out, ours.terminated) == (name == "freeway", name != "freeway")


@pytest.mark.slow
def test_pacman_is_jumanjis_and_its_planes_show_the_maze():
    game, env, total = make_game("pacman"), PacMan(), 0
    theirs, step = jax.jit(env.reset)(KEY)[0], jax.jit(env.step)
    for action, key, ours in random_episode(game, 1000):
        theirs, timestep = step(theirs.replace(key=key), action)
        total += float(ours.rewards[0])
        walls, player, ghosts, _, pellets, _, _ = np.moveaxis(np.asarray(ours.observation), -1, 0)
        assert np.argwhere(player).tolist() == [list(map(int, theirs.player_locations))]
        assert {*map(tuple, np.argwhere(ghosts.T))} == {
            *map(tuple, theirs.ghost_locations.tolist())
        }
        assert (pellets.sum(), walls.sum()) == (theirs.pellets, (theirs.grid == 0).sum())
    assert timestep.last()
    assert ours.terminated
    assert total == theirs.score > 0


def test_a_restart_restores_the_position_and_draws_fresh_chance():
    game = make_game("minatar-asterix")
    saved = [state for *_, state in random_episode(game, 3000)][15]

    @jax.jit
    @jax.vmap
    def restart(key):
        first = take(game.states_at(tile(game.renew_start(saved.saved, key), 1)), 0)
        last = jax.lax.fori_loop(0, 30, lambda _, x: game.step(x, np.int32(0)), first)
        return first.observation, last.observation

    first, last = jax.device_get(restart(jax.random.split(KEY, 8)))
    assert (first == saved.observation).all()
    assert len(np.unique(last, axis=0)) > 4


@pytest.mark.parametrize("name", ["2048", pytest.param("backgammon", marks=pytest.mark.slow)])
def test_a_game_of_pgx_is_played_by_its_rules(name):
    game, env, rng = make_game(f"pgx:{name}"), pgx.make(name), np.random.default_rng(0)
    ours, theirs = jax.jit(game.draw_initial)(KEY), jax.jit(env.init)(jax.random.split(KEY)[0])
    our_step, their_step = jax.jit(game.step), jax.jit(env.step)
    while not theirs.terminated:
        action = np.int32(rng.choice(np.flatnonzero(theirs.legal_action_mask)))
        theirs = their_step(theirs, action, jax.random.split(ours.saved.key)[1])
        ours = our_step(ours, action)
        for field in ("observation", "legal_action_mask", "rewards", "current_player"):
            np.testing.assert_array_equal(*(np.ravel(getattr(x, field)) for x in (ours, theirs)))
    assert ours.terminated
    assert 0 < np.abs(game.outcomes(ours, 0.5)).max() <= 1 or game.solo


def test_a_turned_board_of_2048_slides_the_same_by_the_turned_action():
    game, board = (
        make_game("pgx:2048"),
        np.random.default_rng(1).integers(4, size=16, dtype=np.int32),
    )
    blank = game.pgx_env.init(KEY).replace(legal_action_mask=jax.numpy.ones(4, bool))

    @jax.jit
    def slid(board, action):  # the new tile is the only cell on which the draws disagree
        step = jax.vmap(game.pgx_env.step, (None, None, 0))
        return step(blank.replace(_board=board), action, jax.random.split(KEY, 16))._board.min(0)

    for cells, actions in zip(game.cell_symmetries, game.action_symmetries, strict=True):
        for action in range(4):
            np.testing.assert_array_equal(
                slid(board[cells], action), slid(board, actions[action])[cells]
            )


@pytest.mark.slow
@pytest.mark.parametrize(("place", "points"), [(10, 2), (25, 3)])
def test_a_gammon_with_a_loser_on_the_bar_pays_three(place, points):
    """The mover has one checker left to bear off. One of the others' is at that `place`."""
    game = make_game("pgx:backgammon")
    board = np.zeros(28, np.int32)
    board[[23, 26, 12, place]] = 1, 14, -14, -1
    world = game.pgx_env.init(KEY).replace(_board=jax.numpy.asarray(board))
    action = 6 * (23 + 2) + world._dice[0]
    world = world.replace(legal_action_mask=jax.numpy.ones_like(world.legal_action_mask))
    outcome = jax.jit(pgx_games._Rules(game.pgx_env).advance)(world, action, KEY)
    assert outcome.terminated
    assert outcome.rewards[world.current_player] == points
