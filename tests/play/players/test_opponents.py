import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import mcts

import rgsc_jax
from rgsc_jax.games import make_game
from rgsc_jax.play.match import play_match
from rgsc_jax.play.players.classic import WIN, AlphaBeta, Uct
from rgsc_jax.play.players.player import DevicePlayer, Player
from rgsc_jax.play.scores import summarise
from tests.helpers import actions_of, keys, random_games, states_after, stones_of


@pytest.mark.parametrize(("name", "depth"), [("othello4", 1), ("othello4", 4), ("connect4", 3)])
@pytest.mark.slow
def test_alphabeta_picks_a_move_that_plain_minimax_rates_best(name, depth):
    game = make_game(name)
    step, judge = jax.jit(game.step), jax.jit(game.heuristic)

    def move_values(state, ply, level):
        values = {}
        for action in np.flatnonzero(state.legal_action_mask):
            child = jax.device_get(step(state, np.int32(action)))
            if child.terminated:
                values[action] = child.rewards[state.current_player] * (WIN - level)
            elif level + 1 == depth:
                values[action] = int(judge(stones_of(child, ply + 1))) * (-1) ** ply
            else:
                values[action] = -max(move_values(child, ply + 1, level + 1).values())
        return values

    cases = [
        (moves[: index % len(moves)], states)
        for index, (moves, states) in enumerate(random_games(name))
    ]
    chosen = jax.jit(AlphaBeta(game, depth))(
        None, keys(32), states_after(game, [line for line, _ in cases])
    )
    for (line, states), action in zip(cases, chosen.tolist(), strict=True):
        values = move_values(states[len(line)], len(line), 0)
        assert values[action] == max(values.values())


@pytest.mark.parametrize(
    ("name", "rows", "expected"),
    [
        ("othello4", ["XO..", "....", "....", "...."], 10 + 1),  # a corner, and the only move
        ("hex3", [".X.", ".X.", "O.."], 3 - 1 - 1),  # White needs b3 and c3; Black needs b3
        ("connect4", ["." * 7] * 4 + ["...O...", "X..X..."], 3 + 7 - 10),
    ],
)
def test_heuristics_on_worked_boards(name, rows, expected):
    stones = np.array([["O.X".index(cell) - 1 for cell in row] for row in rows])
    assert jax.jit(make_game(name).heuristic)(stones) == expected


@pytest.mark.parametrize("name", ["go5", "hex5", "othello4", "connect4"])
@pytest.mark.parametrize("player", ["uct:40", "alphabeta:2"])
@pytest.mark.slow
def test_every_game_has_opponents_that_beat_random_play(name, player):
    assert (
        rgsc_jax.match(player, "random", game=name, games=24 if name == "go5" else 64).score_low
        > 0.5
    )


def test_uct_takes_and_blocks_a_win_with_both_colours():
    cases, game = (
        {"1 2 1 2 1 3": "1", "1 2 1 2 3 2 3": "2", "4 2 4 2 4": "4", "1 6 2 6 1 6": "6"},
        make_game("connect4"),
    )
    actions = jax.jit(Uct(game, 500))(None, keys(4), states_after(game, cases))
    assert [game.action_names[action] for action in actions] == list(cases.values())


class OpenSpielUct(Player):
    def choose(self, referee, allowed, rng):
        game, actions = pyspiel.load_game("connect_four"), np.zeros(len(allowed), int)
        random = np.random.RandomState(rng.integers(2**31))
        # Its first simulation only evaluates the root.
        bot = mcts.MCTSBot(game, 2**0.5, 101, mcts.RandomRolloutEvaluator(1, random), False, random)
        for index in np.flatnonzero(~referee.ended):
            state = game.new_initial_state()
            for action in referee.lines[index]:
                state.apply_action(action)
            actions[index] = bot.step(state)
        return actions


@pytest.mark.slow
def test_uct_is_as_strong_as_openspiels():
    game = make_game("connect4")
    games = play_match(
        game, DevicePlayer("uct", Uct(game, 100)), OpenSpielUct("theirs"), 64, seed=0
    )
    result = summarise(list(games))
    assert result.score_low < 0.5 < result.score_high


def test_the_solver_opens_in_the_centre_and_wins_with_the_first_move():
    scores = make_game("connect4").solver()([])
    assert [column for column, score in scores.items() if score > 0] == [3]
    assert rgsc_jax.match("solver", "random", games=8).score == 1


@pytest.mark.parametrize(("size", "winning"), [(3, "a2 a3 b2 c1 c2"), (4, "a4 b3 c2 d1")])
def test_hex_solver_knows_the_published_openings(size, winning):
    game = make_game(f"hex{size}-noswap")
    assert {a for a, score in game.solver()([]).items() if score > 0} == set(
        actions_of(game, winning)
    )


@pytest.mark.parametrize(
    ("size", "swap", "free"), [(3, True, 9), (3, False, 9), (4, False, 8), (4, True, 8)]
)
def test_hex_solver_agrees_with_brute_force_on_openspiels_rules(size, swap, free):
    name, known, compared = f"hex{size}" + "-noswap" * (not swap), {}, 0
    spiel, solve = (
        pyspiel.load_game("hex", {"board_size": size, "swap": swap}),
        make_game(name).solver(),
    )

    def result(state, action):
        child = state.child(action)
        if child.is_terminal():
            return child.returns()[state.current_player()]
        key = str(child), child.move_number()
        if key not in known:
            known[key] = (
                -1 if any(result(child, reply) > 0 for reply in child.legal_actions()) else 1
            )
        return known[key]

    for moves, _ in random_games(name):
        state = spiel.new_initial_state()
        for ply, move in enumerate(moves):
            if size**2 - ply <= free:
                assert solve(moves[:ply]) == {a: result(state, a) for a in state.legal_actions()}
                compared += 1
            state.apply_action(move)
    assert compared > 50
