"""Our Go against Pgx's, move by move, and its features against a plain count."""

import jax
import numpy as np
import pgx.go
import pytest
from scipy import ndimage

from rgsc_jax.games import make_game
from rgsc_jax.games.go import area_difference
from tests.helpers import SUPERKO, actions_of, random_games, states_after, stones_of

FIELDS = ("observation", "legal_action_mask", "current_player", "terminated", "rewards")


def play_both(size, count, choose):
    """Plays to the end in both, requiring the same at every ply. Returns each game's moves."""
    game, env = make_game(f"go{size}"), pgx.go.Go(size=size, komi=7.5)
    ours = jax.jit(jax.vmap(lambda _: game.init()))(np.arange(count))
    theirs = jax.jit(jax.vmap(env.init))(np.zeros((count, 2), np.uint32))
    our_step, their_step = jax.jit(game.step_batch), jax.jit(jax.vmap(env.step))
    lines = [[] for _ in range(count)]
    for ply in range(game.max_plies):
        actions = choose(ply, np.asarray(theirs.legal_action_mask)).astype(np.int32)
        for lane in np.flatnonzero(~theirs.terminated):
            lines[lane].append(actions[lane])
        ours, theirs = our_step(ours, actions), their_step(theirs, actions)
        for name in FIELDS:
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    assert ours.terminated.all()
    return lines


@pytest.mark.parametrize(("size", "count"), [(5, 256), (9, 16), (19, 2)])
@pytest.mark.slow
def test_random_games_are_pgxs(size, count):
    rng = np.random.default_rng(size)

    def choose(ply, legal):
        scores = legal * rng.uniform(0.1, 1, legal.shape)
        scores[::2, -1] = 0.05  # half the games pass only if they must, and so fight on
        return scores.argmax(axis=1)

    lines = play_both(size, count, choose)
    assert any(len(line) == 2 * size**2 for line in lines), "the move limit"
    if size == 5:
        assert any(line[-2:] == [25, 25] for line in lines), "two passes"
        assert any(len(line) < 50 and line[-1] != 25 for line in lines), "a repeated board"


def test_a_repeated_board_loses_as_in_pgx():
    moves = actions_of(make_game("go5"), SUPERKO)
    lines = play_both(5, 256, lambda ply, legal: np.full(256, [*moves, 25][min(ply, len(moves))]))
    assert lines[0] == moves


def test_owners_are_the_area_that_a_plain_fill_counts():
    game = make_game("go5")
    for moves, states in random_games("go5"):
        stones, owners = stones_of(states[-1], len(moves)), game.owners(states[-1])
        assert owners.sum() == area_difference(stones)
        assert (owners == stones)[stones != 0].all()


def test_features_hold_the_liberties_of_a_plain_count_and_the_last_moves():
    game, (moves, states) = make_game("go7"), max(random_games("go7"), key=lambda x: len(x[0]))
    features = np.asarray(jax.jit(game.features)(np.stack([x.observation for x in states])))
    assert features.any(axis=(0, 1, 2)).all()
    for ply, (state, planes) in enumerate(zip(states, features, strict=True)):
        empty = stones_of(state, ply) == 0
        expected = np.zeros((7, 7, 2, 3), bool)
        for side in range(2):
            labels, count = ndimage.label(state.observation[..., side])
            for chain in (labels == label for label in range(1, count + 1)):
                liberties = (ndimage.binary_dilation(chain) & empty).sum()
                expected[chain, side] = np.arange(1, 4) == liberties
        np.testing.assert_array_equal(planes[..., 3:9], expected.reshape(7, 7, 6))
        for plane, back in (9, 1), (10, 2):
            placed = [move for move in moves[max(ply - back, 0) : ply - back + 1] if move < 49]
            assert np.flatnonzero(planes[..., plane]).tolist() == (placed if ply >= back else [])


@pytest.mark.parametrize(("komi", "reward"), [(1, -1), (0, 0), (-0.5, 1)])
def test_the_komi_decides_and_a_whole_one_allows_a_draw(komi, reward):
    state = states_after(make_game(f"go5-komi{komi}"), ["a1 e5 pass pass"])
    assert (state.terminated[0], state.rewards[0].tolist()) == (True, [reward, -reward])


@pytest.mark.slow
def test_the_moves_that_repeat_a_board_are_those_that_a_set_of_boards_finds():
    game, found = make_game("go5"), 0
    narrow, every = jax.jit(game.without_repeats), jax.jit(jax.vmap(game.step, (None, 0)))
    for _, states in random_games("go5", 128):
        seen = set()
        for ply, state in enumerate(states[:-1]):
            seen.add(stones_of(state, ply).tobytes())
            boards = stones_of(every(state, np.arange(25)), ply + 1)
            repeats = np.array([board.tobytes() in seen for board in boards] + [False])
            expected = state.legal_action_mask & ~repeats
            np.testing.assert_array_equal(narrow(state).legal_action_mask, expected)
            found += (state.legal_action_mask & repeats).sum()
    assert found > 0
