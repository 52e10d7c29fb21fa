"""Gomoku, and Pgx's other games."""

import jax
import numpy as np
import pgx
import pytest

from rgsc_jax import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.facts import PGX_GAMES
from rgsc_jax.games.registry import parse_game
from rgsc_jax.training.replay import Sample, pack, unpack
from tests.helpers import random_games, states_after


def five_in_a_row(cells):
    steps = ((0, 1), (1, 0), (1, 1), (1, -1))
    return any(
        all((row + k * down, column + k * right) in cells for k in range(5))
        for row, column in cells
        for down, right in steps
    )


@pytest.mark.parametrize(("size", "results"), [(5, {-1, 0, 1}), (9, {-1, 1})])
def test_gomoku_ends_at_the_first_five_or_a_full_board(size, results):
    seen = set()
    for moves, states in random_games(f"gomoku{size}"):
        cells = [divmod(move, size) for move in moves]
        fives = [five_in_a_row(set(cells[ply % 2 : ply + 1 : 2])) for ply in range(len(moves))]
        assert not any(fives[:-1])
        assert fives[-1] or len(moves) == size**2
        assert states[-1].rewards[0] == fives[-1] * (-1) ** (len(moves) - 1)
        seen.add(states[-1].rewards[0])
    assert seen >= results


def test_six_in_a_row_wins_at_gomoku():
    state = states_after(make_game("gomoku9"), ["a1 a9 b1 c9 c1 e9 e1 g9 f1 i9 d1"])
    assert state.rewards.tolist() == [[1, -1]]


@pytest.mark.parametrize(
    ("name", "pieces"),
    [("animal_shogi", 4), ("chess", 16), ("gardner_chess", 10), ("shogi", 20), ("tic_tac_toe", 0)],
)
@pytest.mark.slow
def test_a_pgx_game_is_as_we_describe_it_and_survives_replay(name, pieces):
    game, rng = make_game(f"pgx:{name}"), np.random.default_rng(0)
    assert game.cells == PGX_GAMES[name].cells
    state, step = jax.jit(game.init)(), jax.jit(game.step)
    facts = jax.jit(lambda state: (game.stones(state), game.colour(state)))
    stones = np.asarray(facts(state)[0])
    assert ((stones > 0).sum(), (stones < 0).sum()) == (pieces, pieces)

    @jax.jit
    def through_replay(state):
        policy = state.legal_action_mask / state.legal_action_mask.sum()
        return unpack(game, Sample(pack(game, state, policy), 0, 0), 0)

    for ply in range(game.max_plies):
        stored = through_replay(state)
        np.testing.assert_array_equal(stored.observation, state.observation)
        np.testing.assert_array_equal(stored.legal, state.legal_action_mask)
        assert facts(state)[1] == ply % 2
        state = step(state, np.int32(rng.choice(np.flatnonzero(state.legal_action_mask))))
        if state.terminated or ply > 40:
            break
    assert ply > 3


def test_every_pgx_game_is_taken_or_refused_with_its_reason():
    verdicts = {}
    for name in pgx.available_envs():
        try:
            verdicts[name] = str(parse_game(f"PGX:{name}"))
        except UsageError as error:
            verdicts[name] = str(error)
    assert not [text for text in verdicts.values() if "unknown" in text]
    assert (verdicts["go_9x9"], verdicts["shogi"]) == ("go9", "pgx:shogi")
    assert (verdicts["backgammon"], verdicts["2048"]) == ("pgx:backgammon", "pgx:2048")
    assert "hidden information" in verdicts["kuhn_poker"]
