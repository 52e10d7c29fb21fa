"""The rules against things we did not write: published counts, Pgx, OpenSpiel, a flood fill."""

import jax
import numpy as np
import pgx
import pyspiel
import pytest
from scipy import ndimage

from rgsc_jax.games import make_game
from tests.helpers import random_games, states_after, stones_of

MOVE_COUNTS = {
    6: [4, 12, 56, 244, 1364, 7604, 47740, 308716],
    8: [4, 12, 56, 244, 1396, 8200, 55092, 390216],
    10: [4, 12, 56, 244, 1396, 8200, 55180, 392268],
}


def black_result(states):
    return states[-1].rewards[states[0].current_player]


@pytest.mark.parametrize("size", MOVE_COUNTS)
@pytest.mark.slow
def test_othello_move_counts(size):
    game, chunk = make_game(f"othello{size}"), 1024
    step = jax.jit(game.step_batch)
    states, counts = jax.tree.map(lambda x: np.asarray(x)[None], jax.jit(game.init)()), []
    while True:
        parents, actions = np.nonzero(states.legal_action_mask)
        counts.append(len(parents))
        if len(counts) == 8:
            break
        chunks = np.resize(np.arange(len(parents)), (-(-len(parents) // chunk), chunk))
        parts = [
            step(jax.tree.map(lambda x, i=parents[c]: x[i], states), actions[c]) for c in chunks
        ]
        states = jax.tree.map(lambda *x: np.concatenate(x)[: counts[-1]], *parts)
    assert counts == MOVE_COUNTS[size]


def plain_flips(board, row, column, sign):
    flips = []
    for down, right in {(r, c) for r in (-1, 0, 1) for c in (-1, 0, 1)} - {(0, 0)}:
        run, cell = [], (row + down, column + right)
        while board.get(cell) == -sign:
            run.append(cell)
            cell = (cell[0] + down, cell[1] + right)
        flips += run if board.get(cell) == sign else []
    return flips if board[row, column] == 0 else []


@pytest.mark.parametrize("size", [4, 10, 16])
def test_othello_follows_a_plain_model_to_the_end(size):
    for moves, states in random_games(f"othello{size}")[: 32 if size == 4 else 2]:
        board = dict(np.ndenumerate(stones_of(states[0], 0)))
        for ply, move in enumerate(moves):
            sign = (-1) ** ply
            legal = [bool(plain_flips(board, *cell, sign)) for cell in board]
            assert states[ply].legal_action_mask.tolist() == [*legal, not any(legal)]
            if move < size**2:
                cell = divmod(move, size)
                board |= dict.fromkeys([cell, *plain_flips(board, *cell, sign)], sign)
        assert not any(plain_flips(board, *cell, sign) for cell in board for sign in (1, -1))
        assert black_result(states) == np.sign(sum(board.values()))


def test_othello_can_be_drawn():
    ties = [s for m, s in random_games("othello4") if stones_of(s[-1], len(m)).sum() == 0]
    assert ties
    assert all(states[-1].rewards.tolist() == [0, 0] for states in ties)


@pytest.mark.parametrize(("name", "pgx_id"), [("othello8", "othello"), ("hex11", "hex")])
def test_same_games_as_pgx(name, pgx_id):
    env = pgx.make(pgx_id)
    step, initial = jax.jit(env.step), jax.jit(env.init)(jax.random.PRNGKey(0))
    for moves, states in random_games(name):
        theirs = initial
        for move, ours in zip(moves, states, strict=False):
            assert not theirs.terminated
            np.testing.assert_array_equal(ours.observation, theirs.observation)
            np.testing.assert_array_equal(ours.legal_action_mask, theirs.legal_action_mask)
            theirs = step(theirs, move)
        while not theirs.terminated:  # where neither side can move, Pgx has both pass
            assert np.flatnonzero(theirs.legal_action_mask).tolist() == [64]
            theirs = step(theirs, 64)
        assert theirs.rewards[initial.current_player] == black_result(states)


@pytest.mark.parametrize(
    ("name", "spiel_name"),
    [
        ("othello8", "othello"),
        ("connect4", "connect_four"),
        ("hex5", "hex(board_size=5,swap=true)"),
        ("hex4-noswap", "hex(board_size=4,swap=false)"),
        ("go5", "go(board_size=5,komi=7.5)"),
    ],
)
def test_same_games_as_openspiel(name, spiel_name):
    compared = 0
    for moves, states in random_games(name):
        theirs = pyspiel.load_game(spiel_name).new_initial_state()
        for move, ours in zip(moves, states, strict=False):
            assert np.flatnonzero(ours.legal_action_mask).tolist() == theirs.legal_actions()
            theirs.apply_action(move)
        assert theirs.is_terminal()
        if not (name == "go5" and theirs.returns()[0] == 0):  # its superko repeat is a draw
            assert theirs.returns()[0] == black_result(states)
            compared += 1
    assert compared > 24


@pytest.mark.parametrize("size", range(3, 20))
@pytest.mark.slow
def test_hex_ends_when_a_flood_fill_connects(size):
    def connects(cells):
        labels, _ = ndimage.label(cells, [[0, 1, 1], [1, 1, 1], [1, 1, 0]])
        return bool(set(labels[0]) & set(labels[-1]) - {0})

    game, rng = make_game(f"hex{size}"), np.random.default_rng(size)
    step, initial = jax.jit(game.env.step), jax.jit(game.init)()
    for swaps in (False, True, True):
        state, ply = initial, 0
        while not state.terminated:
            free = np.flatnonzero(np.asarray(state.legal_action_mask)[:-1])
            state = step(state, np.int32(size**2 if swaps and ply == 1 else rng.choice(free)))
            ply += 1
            stones = stones_of(state, ply)
            winner = connects(stones > 0) - connects(stones.T < 0)
            assert (bool(state.terminated), np.asarray(state.rewards)[0]) == (winner != 0, winner)


def test_hex_swap_transposes_the_stone():
    game = make_game("hex5")
    state = jax.tree.map(lambda x: x[0], states_after(game, ["d1 swap"]))
    stones = stones_of(state, 2).ravel()
    assert {game.action_names[i]: stones[i] for i in np.flatnonzero(stones)} == {"a4": -1}
