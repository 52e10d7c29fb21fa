import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import RunError, Turn, UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.records.referee import Referee
from tests.games.own_games import MIRROR, game_of, turn_with
from tests.helpers import tiny_config

STUCK = game_of(turn=turn_with(legal=lambda board: (board == 0).at[3].set(False)))
POINTS = game_of(turn=turn_with(black_reward=lambda board: board.all() * board[0] / 4))
ENDLESS = game_of(turn=turn_with(legal=lambda _: jnp.ones(4, bool), ended=lambda _: False))
FAULTS = [
    (STUCK, r"it has no legal move"),
    (POINTS, r"its rewards are -?0.25 and -?0.25"),
    (ENDLESS, r"past its max_plies of 4"),
]


@pytest.mark.parametrize(
    ("game", "message"),
    [
        *((game, rf"after the moves( [a-d]1){{3,4}}, .*{rule}") for game, rule in FAULTS),
        (
            game_of(turn=turn_with(black_reward=lambda board: board[0])),
            "a1, .* before it has ended",
        ),
        (game_of(turn=turn_with(ended=lambda _: True)), "at the start, it has ended already"),
        (game_of(symmetries=MIRROR), "symmetry 1 is not a symmetry of its rules"),
        (game_of(symmetries=MIRROR[:, :3]), re.escape("the shape [S, 4], not (2, 3)")),
        (game_of(symmetries=MIRROR // 2), "must list every cell once"),
        (game_of(max_plies=0), "max_plies must be a whole number from 1"),
        (game_of(turn=turn_with(legal=lambda board: board[:3] == 0)), "4 cells and only 3 actions"),
        (game_of(play=lambda *_: 1 / 0), "cannot play .*ZeroDivisionError"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_a_faulty_game_is_refused_before_any_work(game, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        rgsc_jax.train(tiny_config(game=game), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("game", "rule"), FAULTS, ids=["stuck", "points", "endless"])
def test_a_fault_that_the_check_missed_stops_a_match(game, rule):
    with pytest.raises(RunError, match=f"after the moves a1 b1 c1.*{rule}"):
        Referee.after(game(), [[0, 1, 2, 3]])


@pytest.mark.slow
def test_a_fault_that_the_check_missed_stops_training(monkeypatch, tmp_path):
    monkeypatch.setattr("rgsc_jax.games.contract.check_contract", lambda game: None)
    unchecked = type("Unchecked", (STUCK,), {})
    with pytest.raises(RunError, match="it has no legal move"):
        rgsc_jax.train(tiny_config(game=unchecked, method="alphazero"), tmp_path)


def test_true_symmetries_pass_also_where_they_move_the_initial_position():
    ends = turn_with(black_reward=lambda board: board.all() * jnp.sign(board[0] + board[3]))
    assert not make_game(game_of(symmetries=MIRROR, turn=ends)).extra_turns
    othello = type(make_game("othello4"))
    own = type("Own", (othello,), {"__init__": lambda self: othello.__init__(self, 4)})
    assert len(make_game(own).cell_symmetries) == 8


@pytest.mark.parametrize(("shape", "grid"), [((4,), (1, 1, 4)), ((2, 2), (2, 2, 1))])
def test_an_observation_of_any_shape_tells_positions_apart(shape, grid):
    game = make_game(game_of(observe=lambda _, board, *rest: board.reshape(shape)))
    assert game.observation_shape == grid
    states = Referee.after(game, [[0, 1, 2], [2, 1, 0], [1, 0, 2]]).states
    one, same, other = jax.vmap(game.position_key)(states).tolist()
    assert one == same != other


@pytest.mark.slow
def test_a_game_without_a_grid_is_learnt(tmp_path):
    game = game_of(observe=lambda _, board, ply, colour: board * (1 - 2 * colour))
    run = rgsc_jax.train(tiny_config(game=game, iterations=16, learner={"updates": 30}), tmp_path)
    found = rgsc_jax.load_agent(run).evaluate([[], ["2"], ["0"]])
    assert found.policy.argmax(axis=1)[:2].tolist() == [0, 0]
    np.testing.assert_array_less(0.5, found.value * [1, 1, -1])


def test_a_board_of_one_cell_is_played():
    rules = {
        "start": lambda self: self.turn(jnp.zeros(1, jnp.int8)),
        "turn": lambda _, board: Turn(board, board == 0, board.all(), board[0]),
    }
    result = rgsc_jax.match("uct:2", "alphabeta:1", game=game_of(max_plies=1, **rules), games=4)
    assert (result.wins, result.losses) == (2, 2)
