"""Restarts that stop at a horizon, worked out by hand, and starts from SGF files."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.store.buffers import read_buffer
from rgsc_jax.training.build import make_method, make_writer
from tests.helpers import actions_of, keys, states_after, tiny_config

GAME = "hex3-noswap"


def lane_after(moves, first_ply, values, **settings):
    game = make_game(GAME)
    config = tiny_config(control={"horizon": 3}, network={"owners": True}, **settings)
    writer, line = make_writer(config, make_method(config)), actions_of(game, moves)
    states = states_after(game, [line[:ply] for ply in range(game.max_plies)] + [line])
    lane = writer.new(None, jax.random.PRNGKey(0))
    plies = lane.plies._replace(
        player=jnp.array(states.current_player[:-1]),
        action_value=jnp.zeros(game.max_plies).at[first_ply : len(line)].set(jnp.array(values)),
    )
    line = take(Opening.stack([line], game.max_plies), 0)
    return writer, lane._replace(line=line, first_ply=first_ply, plies=plies), take(states, -1)


def test_a_restart_stops_and_its_last_search_stands_for_the_result():
    writer, lane, state = lane_after("a1 b1 c1 b2", 1, [0.1, 0.2, -0.5])
    assert writer.over(lane, state)
    assert not writer.over(lane._replace(first_ply=2), state)
    assert not writer.over(lane._replace(first_ply=0), state), "an ordinary game plays on"
    game, samples, _ = jax.jit(writer.score)(lane, state)
    np.testing.assert_allclose(samples.outcome[1:4], [-0.5, 0.5, -0.5])
    np.testing.assert_allclose(game.regret[1:4], [(0.36 + 0.09) / 3, 0.09 / 2, 0], atol=1e-6)
    assert not samples.owners.any()
    assert writer.results(lane, state)["black_score"].weight == 0


def test_a_restart_that_ends_at_its_horizon_has_its_true_result():
    writer, lane, state = lane_after("a1 b1 a2 b2 a3", 2, [0.1, 0.2, -0.5])
    np.testing.assert_allclose(jax.jit(writer.score)(lane, state).samples.outcome[2:5], [1, -1, 1])


def test_a_game_against_a_beginner_is_short_and_teaches_only_what_search_saw():
    values, share = [0.1, 0.2, -0.5, 0.4], {"selfplay.beginner_share": 0.3}
    writer, lane, state = lane_after("a1 b1 c1 b2", 0, values, **share)
    assert not writer.over(lane, state)
    lane = lane._replace(rival=jnp.int32(1))
    assert writer.over(lane, state)
    samples = jax.jit(writer.score)(lane, state).samples
    np.testing.assert_allclose(samples.outcome[:4], values)
    assert not samples.owners.any()
    assert writer.results(lane, state)["black_score"].weight == 0

    draw = jax.jit(jax.vmap(writer.rival_in, (None, 0)))
    shares = np.bincount(1 + draw(writer.game.initial_start(), keys(4000))) / 4000
    np.testing.assert_allclose(shares, [0.7, 0.15, 0.15], atol=0.025)
    assert (draw(lane.line, keys(4000)) == -1).all(), "a restart has none"


@pytest.mark.parametrize(("beginner", "targets"), [(0, [1, -1, 1, -1, 1]), (1, [0.1] * 5)])
def test_only_a_loss_to_a_beginner_teaches_its_result(beginner, targets):
    share = {"selfplay.beginner_share": 0.3}
    writer, lane, state = lane_after("a1 b1 a2 b2 a3", 0, [0.1] * 5, **share)  # Black wins
    samples = jax.jit(writer.score)(lane._replace(rival=jnp.int32(beginner)), state).samples
    np.testing.assert_allclose(samples.outcome[:5], targets)


@pytest.mark.slow
def test_record_files_with_no_result_are_starts(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/A.SGF").write_bytes("(;GM[11]SZ[3];B[c1];W[a3];B[c3])".encode("utf-16"))
    (tmp_path / "mine/b.sgf").write_text("(;GM[11]SZ[3];B[a1];W[a1])")
    run = rgsc_jax.train(tiny_config(starts=tmp_path / "mine", iterations=1), tmp_path / "run")
    line = actions_of(make_game(GAME), "c1 a3 c3")
    first = [x for x in read_buffer(run.path / "buffers", 1) if x.serial == 1]
    assert [x.moves for x in first] == [line, line[:2], line[:1], line]
    assert any(x.replays for x in first)
