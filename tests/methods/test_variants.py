"""Go-Exploit's other archives, KataGo's starts, and RGSC's other candidates."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.interface import FinishedGame
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.search.model import TrueRules
from rgsc_jax.training.build import make_method
from tests.helpers import (
    as_openings,
    assert_trees_equal,
    hashed_network,
    keys,
    random_games,
    search,
    states_after,
    tiny_config,
)

HEADS = dict.fromkeys(("ranking", "regret"), np.zeros(9, np.float32))
GAME = make_game("hex3-noswap")


def our_method(config):
    return make_method(config).method


@functools.cache
def searched_game():
    """A game's moves, and a tree from each of its positions."""
    moves = random_games(GAME.name)[0][0]
    lines = [moves[:ply] for ply in range(len(moves))]
    rules = TrueRules(GAME, hashed_network(GAME))
    run = jax.jit(functools.partial(search, rules, tiny_config().search))
    return moves, jax.device_get(run(keys(len(lines)), states_after(GAME, lines)).tree)


def after_the_game(method, first_ply=0, regret=None):
    moves, trees = searched_game()
    memo, line = method.new_memo(), take(as_openings(GAME, [moves]), 0)
    for ply in range(first_ply, len(moves)):
        memo = jax.jit(method.look)(memo, take(trees, ply), line._replace(length=ply))
    played = (first_ply <= np.arange(9)) & (np.arange(9) < len(moves))
    position_keys = np.uint32(np.arange(18).reshape(9, 2))
    game = FinishedGame(line.moves, played, position_keys, regret, HEADS)
    return jax.device_get(jax.jit(method.take_game)(method.init(), game, memo))


def unfinished_nodes():
    """Each as its moves, with what the tree holds of it."""
    moves, trees = searched_game()
    for ply in range(len(moves)):
        tree, lines = take(trees, ply), {0: tuple(moves[:ply])}
        for node in range(len(tree.parents)):
            if node:
                lines[node] = (*lines[tree.parents[node]], tree.action_from_parent[node])
            if not tree.embeddings.state.terminated[node]:
                yield lines[node], take(tree.embeddings, node)


def lines_in(openings, count):
    return [tuple(moves[:length]) for moves, length in zip(*openings, strict=True)][:count]


@pytest.mark.parametrize("variant", ["gesc", "gesr"])
def test_searched_archives_hold_the_nodes_of_games_from_the_initial_position(variant):
    method = our_method(tiny_config(method="go-exploit", control={"variant": variant}))
    archive, expected = after_the_game(method), [line for line, _ in unfinished_nodes()]
    assert len(expected) < 5 * len(searched_game()[0]), "some nodes are ends of the game"
    assert lines_in(archive.openings, archive.ring.size) == expected
    assert after_the_game(method, first_ply=2).ring.size == 0


def test_a_reservoir_keeps_early_and_late_states_alike():
    control = {"variant": "gesr", "archive_capacity": 4}
    method = our_method(tiny_config(method="go-exploit", control=control))

    def fill(key):
        state = method.choose_start(method.init(), key)[0]
        for batch in np.arange(24).reshape(2, 12):
            state = method.add(state, Opening(jnp.zeros((12, 9), jnp.int16), batch), batch % 6 > 0)
        return state.openings.length

    kept = np.bincount(jax.jit(jax.vmap(fill))(keys(10_000)).ravel()) / 10_000
    np.testing.assert_allclose(kept, (np.arange(24) % 6 > 0) * 4 / 20, atol=0.015)


@pytest.mark.parametrize(
    ("candidate", "head"), [("ranking", "ranking"), ("regret-value", "regret")]
)
def test_the_candidate_is_the_top_node_by_the_chosen_head(candidate, head):
    state = after_the_game(our_method(tiny_config(control={"candidate": candidate})), 0, np.ones(9))
    best = {
        name: max(
            (x for x in unfinished_nodes() if x[0]), key=lambda x, name=name: x[1].heads[name]
        )[0]
        for name in ("ranking", "regret")
    }
    assert best["ranking"] != best["regret"]
    assert lines_in(state.buffer.items.opening, 1) == [best[head]]


def test_the_candidate_by_computed_regret_is_a_played_state():
    method = our_method(tiny_config(control={"candidate": "played"}))
    buffer = after_the_game(method, 1, np.float32([4, 1, 2, 3, 1, 0, 0, 0, 0])).buffer
    assert lines_in(buffer.items.opening, 1) == [tuple(searched_game()[0][:3])]
    assert (buffer.priorities[0], buffer.items.played[0]) == (3, True)


@pytest.mark.parametrize("candidate", ["ranking", "played"])
def test_the_initial_position_is_no_candidate(candidate):
    method = our_method(tiny_config(control={"candidate": candidate}))
    moves, trees = searched_game()
    tree, line = take(trees, 0), take(as_openings(GAME, [moves]), 0)
    tree = tree.replace(
        embeddings=tree.embeddings._replace(
            heads=tree.embeddings.heads | {"ranking": -np.arange(5, dtype=np.float32)}
        )
    )
    memo = jax.jit(method.look)(method.new_memo(), tree, line._replace(length=0))
    played, position_keys = np.arange(9) < len(moves), np.uint32(np.arange(18).reshape(9, 2))
    game = FinishedGame(
        line.moves, played, position_keys, np.linspace(4, 0, 9, dtype=np.float32), HEADS
    )
    buffer = jax.jit(method.take_game)(method.init(), game, memo).buffer
    assert (buffer.filled[0], buffer.items.opening.length[0]) == (True, 1)


def test_drawn_candidates_are_later_states_in_proportion_to_their_regret():
    control = {"candidate": "drawn", "candidates": 2, "temperature": 0.5, "branching": True}
    method, plies = our_method(tiny_config(control=control)), np.arange(9)
    regret = np.float32([4, 4, 1, 2, 3, 4, 4, 4, 4])

    @functools.partial(jax.jit, static_argnums=1)
    @functools.partial(jax.vmap, in_axes=(0, None))
    def kept(key, length):
        played = (plies >= 1) & (plies < length)
        game = FinishedGame(np.int16(plies), played, np.uint32(np.c_[plies, plies]), regret, HEADS)
        game = jax.tree.map(jnp.asarray, game)
        return method.take_game(method.choose_start(method.init(), key)[0], game, method.new_memo())

    buffer = jax.device_get(kept(keys(4000), 5).buffer)
    assert (buffer.filled.sum(axis=1) == 2).all()
    first, second = buffer.items.opening.length[:, :2].T
    np.testing.assert_array_equal(buffer.priorities[:, :2].T, regret[[first, second]])
    np.testing.assert_allclose(np.bincount(first) / 4000, np.array([0, 0, 1, 4, 9]) / 14, atol=0.02)
    assert (second[first == 4] == 3).mean() == pytest.approx(4 / 5, abs=0.03)
    assert kept(keys(4), 3).buffer.filled.sum(axis=1).tolist() == [1] * 4


@pytest.mark.slow
def test_katago_opens_by_the_policy_and_forks_at_the_value_heads_favourite():
    method = our_method(tiny_config(game="gomoku9", method="katago-fork"))
    game, count, last = method.game, 20_000, list(range(0, 40, 3))

    def evaluate(observation):
        """The policy likes the top row. The player who has just moved likes high cells."""
        top_row = jnp.where(jnp.arange(81) < 9, 30.0, 0.0)
        latest = (observation[..., 1].reshape(-1, 81) * jnp.arange(81)).sum(axis=1)
        return Prediction(tile(top_row, len(observation)), -latest / 1000)

    @jax.jit
    def starts(keys):
        played = jnp.arange(game.max_plies) < len(last)
        ended = FinishedGame(as_openings(game, [last]).moves[0], played, None, None, {})

        def following(key):
            first, second = jax.random.split(key)
            state, _, memo = method.choose_start(method.init(), first)
            return method.choose_start(method.take_game(state, ended, memo), second)

        _, chosen, memo = jax.vmap(following)(keys)
        refine = jax.vmap(method.refine_start, (0, 0, 0, None))
        opening, position = refine(memo, chosen, game.states_at(chosen), evaluate)
        return memo.fork, opening, position, game.states_at(opening)

    fork, opening, position, replayed = jax.device_get(starts(keys(count)))
    assert_trees_equal(position, replayed)
    assert not position.terminated.any()
    assert fork.mean() == pytest.approx(0.05, abs=0.005)
    opened, forked = (lines_in(take(opening, mask), count) for mask in (~fork, fork))
    assert max(move for line in opened for move in line[:9]) == 8
    # The whole part of an exponential of mean m has the mean 1 / (e^(1/m) − 1).
    assert np.mean(list(map(len, opened))) == pytest.approx(1 / np.expm1(1 / 3.24), rel=0.03)
    assert np.mean(list(map(len, forked))) - 1 == pytest.approx(1 / np.expm1(1 / 2.025), rel=0.12)
    assert all(list(line[:-1]) == last[: len(line) - 1] for line in forked)
    # The highest of k uniform draws lies k / (k + 1) of the way up.
    highest = np.mean([81 * k / (k + 1) - 0.5 for k in range(3, 11)])
    assert np.mean([line[-1] for line in forked]) == pytest.approx(highest, abs=1.5)
