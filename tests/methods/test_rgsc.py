import jax
import numpy as np
import pytest

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.core import prb
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.candidates import Candidates
from rgsc_jax.methods.interface import FinishedGame
from rgsc_jax.methods.rgsc import Item, Rgsc
from rgsc_jax.settings.schema import ControlConfig
from tests.helpers import keys
from tests.plain_prb import PlainPrb

GAME = make_game("hex3-noswap")


@pytest.mark.parametrize(
    ("capacity", "ema", "branching"), [(1, 0.5, False), (4, 0.25, False), (4, 1.0, True)]
)
def test_batched_buffers_follow_a_sequential_model(capacity, ema, branching):
    """Eight workers at once, with many games in flight so that running openings get evicted."""
    workers, lanes, plies, rng = 8, 6, GAME.max_plies, np.random.default_rng(capacity)
    method = Rgsc(GAME, ControlConfig(capacity=capacity, ema=ema, branching=branching))
    take_game, choose = jax.jit(jax.vmap(method.take_game)), jax.jit(jax.vmap(method.choose_start))
    state = jax.jit(jax.vmap(method.init, axis_size=workers))()
    models = [PlainPrb(capacity, ema, branching) for _ in range(workers)]
    serials, sources = (
        np.zeros((lanes, workers), np.int32),
        [[None] * workers for _ in range(lanes)],
    )

    for event in range(300):
        lane, position = rng.integers(lanes), rng.integers(1, 12, workers)
        # Zeros are frequent; ties among other priorities would leave the eviction open.
        regret, guess = np.float32(rng.uniform(0, 4, (2, workers, plies)))
        guess = guess[:, 0] * (rng.random(workers) > 0.1 if capacity == 1 else 1)
        was_played = rng.random(workers) < 0.3
        position_keys = np.zeros((workers, plies, 2), np.uint32)
        position_keys[:, 4] = (position * was_played)[:, None]
        moves = np.int16(np.tile(position[:, None], plies))
        played = np.tile((np.arange(plies) >= 2) & (np.arange(plies) < 7), (workers, 1))
        opening = Opening(moves, np.ones(workers, np.int32))
        candidates = Candidates(opening, np.uint32(moves[:, :2]), guess, guess, was_played)
        memo = tile(method.new_memo(), workers)._replace(
            serial=serials[lane], candidates=take(candidates, np.s_[:, None])
        )
        state = take_game(
            state,
            FinishedGame(
                moves, played, position_keys, regret, {"ranking": regret, "regret": regret}
            ),
            memo,
        )
        state, start, memo = jax.device_get(choose(state, keys(workers, event)))
        serials[lane] = memo.serial

        entries, filled = state.buffer.items, state.buffer.filled
        for w, model in enumerate(models):
            priority = regret[w, 4] if was_played[w] else guess[w]
            model.finish(sources[lane][w], regret[w, 2], position[w], priority)
            sources[lane][w] = model.entries[start.moves[w, 0]] if start.length[w] else None
            stored = zip(
                entries.opening.moves[w, filled[w], 0],
                state.buffer.priorities[w, filled[w]],
                strict=True,
            )
            assert dict(stored) == pytest.approx(model.priorities(), abs=1e-5)
            assert filled[w].sum() == len(model.entries)
            for slot in np.flatnonzero(filled[w]):
                past = model.entries[entries.opening.moves[w, slot, 0]]["past"]
                assert state.buffer.replays[w, slot] == len(past)
                trail = state.buffer.trail[w, slot, : len(past)]
                np.testing.assert_allclose(trail, past[: prb.TRAIL], atol=1e-5)
    for event in ("evicted", "duplicate", "refused", "stale update", "update"):
        assert sum(model.events[event] for model in models) > 0, event


def buffer_of(priorities):
    item = Item(Opening(np.zeros(9, np.int16), np.int32(1)), np.False_)
    return prb.add(prb.init(6, item), tile(item, len(priorities)), np.float32(priorities))


@pytest.mark.parametrize(
    ("priorities", "asked", "expected"),
    [([], 1.0, 0), ([1], 0.0, 0), ([1], 0.3, 0.3), ([0], 1.0, 1)],
)
def test_lambda_is_the_share_of_restarts(priorities, asked, expected):
    method = Rgsc(GAME, ControlConfig(capacity=6, restart_probability=asked))
    state = method.init()._replace(buffer=buffer_of(priorities))
    _, start, memo = jax.jit(jax.vmap(method.choose_start, (None, 0)))(state, keys(10_000))
    assert np.mean(start.length > 0) == pytest.approx(expected, abs=0.015)
    np.testing.assert_array_equal(memo.serial > 0, start.length > 0)


def test_health_counts_distinct_openings_within_an_iteration():
    method = Rgsc(GAME, ControlConfig(capacity=6, restart_probability=1.0))
    state, choose = (
        method.init()._replace(buffer=buffer_of([2, 0, 2])),
        jax.jit(method.choose_start),
    )
    for _ in range(2):
        for key in keys(20):
            state, _, _ = choose(state, key)
        state, tallies = method.report(state)
        assert tallies["prb_distinct_per_restart"] == (2, 20)
        assert (tallies["prb_size"], tallies["prb_priority"]) == ((3, 1), (4, 3))
