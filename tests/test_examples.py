"""Dots and Boxes, which has extra turns; the transformer; and the notebook."""

import functools
import runpy
from pathlib import Path

import jax
import nbclient
import nbformat
import numpy as np
import pyspiel
import pytest

import rgsc_jax
from rgsc_jax.base.pytrees import tile
from rgsc_jax.games import make_game
from rgsc_jax.games.records.reader import parse_record, read_record
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.match import play_match
from rgsc_jax.play.named_players import to_record
from rgsc_jax.play.players.classic import AlphaBeta
from rgsc_jax.play.players.player import DevicePlayer, random_policy
from rgsc_jax.training.build import make_method
from rgsc_jax.training.trainer import Trainer
from tests.helpers import tiny_config
from tests.run.checks import assert_exports_agree, full_state

EXAMPLES = Path(__file__).parents[1] / "examples"
DOTS, TRANSFORMER = (
    f"{EXAMPLES}/dots_and_boxes.py:DotsAndBoxes",
    f"{EXAMPLES}/transformer.py:Transformer",
)
RANDOM = DevicePlayer("random", random_policy)
# OpenSpiel numbers the level lines first, and then the upright ones.
CELLS = [14 * r + 2 * c + 1 for r, c in np.ndindex(4, 3)] + [
    14 * r + 2 * c + 7 for r, c in np.ndindex(3, 4)
]


def their_state(line):
    state = pyspiel.load_game("dots_and_boxes(num_rows=3,num_cols=3)").new_initial_state()
    for cell in line:
        state.apply_action(CELLS.index(cell))
    return state


@functools.cache
def random_matches():
    return list(play_match(make_game(DOTS), RANDOM, RANDOM, 64, 0))


def test_dots_and_boxes_is_openspiels_move_for_move():
    games = random_matches()[:32]
    referee = Referee(make_game(DOTS), len(games))
    for ply in range(24):
        theirs = [their_state(played.moves[:ply]) for played in games]
        assert referee.colours.tolist() == [state.current_player() for state in theirs]
        for legal, state in zip(np.asarray(referee.states.legal_action_mask), theirs, strict=True):
            assert set(np.flatnonzero(legal)) == {CELLS[x] for x in state.legal_actions()}
        referee.play(np.array([played.moves[ply] for played in games]))
    assert [x.black_reward for x in games] == [their_state(x.moves).returns()[0] for x in games]


def black_value(state):
    if state.is_terminal():
        return state.returns()[0]
    best = min if state.current_player() else max
    return best(black_value(state.child(action)) for action in state.legal_actions())


def test_alphabeta_plays_endings_with_extra_turns_as_minimax_does():
    game, lines = make_game(DOTS), [played.moves[:18] for played in random_matches()[:32]]
    player = DevicePlayer("", AlphaBeta(game, 6))
    moves = player.move(Referee.after(game, lines), np.random.default_rng(0))
    for line, move in zip(lines, moves, strict=True):
        assert black_value(their_state([*line, move])) == black_value(their_state(line))


def test_each_player_moves_for_its_own_colour_and_the_record_says_so():
    game = make_game(DOTS)
    lowest = DevicePlayer("", lambda _, keys, states: states.legal_action_mask.argmax(axis=1))
    for played in play_match(game, lowest, RANDOM, 64, 0, opening_plies=0):
        for ply, move in enumerate(played.moves):
            if their_state(played.moves[:ply]).current_player() != played.first_is_black:
                assert move == min(played.moves[ply:])
    read = parse_record(to_record(game, played, ("a", "b")).encode(), "", game).records[-1]
    assert (tuple(read.line), tuple(read.referee.movers[0])) == (played.moves, played.movers)


def test_random_openings_are_even_and_never_end_the_game():
    method = f"{EXAMPLES}/random_openings.py:RandomOpenings"
    config = tiny_config(game="hex3-noswap", method=method, own={"most_plies": 8})
    method, game = make_method(config, config).method, make_game("hex3-noswap")

    def opening(key):
        _, start, memo = method.choose_start(None, key)
        return method.refine_start(memo, start, game.init(), None)

    starts, states = jax.jit(jax.vmap(opening))(jax.random.split(jax.random.PRNGKey(0), 8000))
    moves, lengths = np.asarray(starts.moves), np.asarray(starts.length)
    assert not states.terminated.any()
    assert (states.legal_action_mask.sum(axis=1) == 9 - lengths).all()
    # No game ends before its fifth ply, so shorter openings have their full shares.
    assert np.bincount(lengths)[:4] / 8000 == pytest.approx([1 / 2, *[1 / 16] * 3], abs=0.015)
    assert np.bincount(moves[lengths > 0, 0]) / 4000 == pytest.approx([1 / 9] * 9, abs=0.02)


def test_muzero_refuses_extra_turns():
    with pytest.raises(rgsc_jax.UsageError, match="has extra turns"):
        Trainer(tiny_config(game=DOTS, agent="muzero"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {"network": {"trunk": TRANSFORMER}, "keep_games": 50, "gate": {"games": 8}}
    folder = tmp_path_factory.mktemp("examples")
    rgsc_jax.train(tiny_config(game=DOTS, iterations=2, **settings), folder)
    return rgsc_jax.train(tiny_config(game=DOTS, **settings), folder)


@pytest.mark.slow
def test_targets_have_the_sign_of_the_player_to_move_and_kept_games_mark_their_restart(run):
    expected, restarts = [], 0
    files = sorted((run.path / "games").iterdir())
    assert len(files) == run.metrics[-1]["games"]
    for file in files:
        records, comments, *_ = read_record(file, make_game(DOTS))
        line, first = records[-1].line, comments.index(max(comments))
        assert (f"a restart at ply {first}" if first else "no restart") in file.read_text()
        result, restarts = their_state(line).returns(), restarts + bool(first)
        for ply in range(first, 24):
            expected.append((24 - ply, result[their_state(line[:ply]).current_player()]))
    replay = full_state(run).workers.replay
    held = np.arange(replay.samples.outcome.shape[1]) < np.asarray(replay.rings.size)[:, None]
    free = np.unpackbits(np.asarray(replay.samples.position.legal), axis=-1).sum(axis=-1)
    stored = zip(
        free[held].tolist(), np.asarray(replay.samples.outcome)[held].tolist(), strict=True
    )
    assert sorted(stored) == sorted(expected)
    assert restarts > 0


@pytest.mark.slow
def test_an_own_trunk_is_trained_and_exported(run, tmp_path):
    first, last = (rgsc_jax.load_agent(f"{run.path}@{x}") for x in (0, 3))
    places = (x.weights.params["trunk"]["module"]["places"] for x in (first, last))
    assert not np.array_equal(*places)
    assert_exports_agree(last, [str(run.path)], [[], ["b1"], ["b1", "a2"]], tmp_path)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    notebook = nbclient.execute(notebook, cwd=str(tmp_path), timeout=1800)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    mine = rgsc_jax.load_run(tmp_path / "runs/tour-mine")
    assert mine.config.method == "__main__:RandomFirstMove"
    assert 0 < mine.metrics[-1]["start_ply"] < 1


@pytest.mark.slow
def test_the_plain_loop_learns_to_block():
    example = runpy.run_path(str(EXAMPLES / "plain_loop.py"))
    # It runs for long enough to be worth optimising, which other tests' programs are not.
    train = jax.jit(example["train"], compiler_options={"xla_backend_optimization_level": 2})
    (params, _, buffer), regrets = train(jax.random.PRNGKey(0))
    assert regrets[-50:].mean() < regrets[0] / 2
    assert buffer.replays.sum() > 0
    # The first player has the two left cells of the top row, and the other is to move.
    env = example["ENV"]
    state = functools.reduce(env.step, np.int32([0, 4, 1]), env.init(jax.random.PRNGKey(0)))
    assert example["network"](params, tile(state, 1))[0].argmax() == 2
