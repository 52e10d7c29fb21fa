import jax
import numpy as np
import pytest
from scipy import stats

from rgsc_jax.base.pytrees import tile
from rgsc_jax.control import prb
from rgsc_jax.control.candidate import Candidate
from rgsc_jax.control.head_check import no_picks
from rgsc_jax.control.interface import FinishedGame
from rgsc_jax.control.rgsc import Rgsc, RgscMemo
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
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
        candidate = Candidate(opening, np.uint32(moves[:, :2]), guess, guess)
        state = take_game(
            state,
            FinishedGame(moves, played, position_keys, regret),
            RgscMemo(serials[lane], candidate, tile(no_picks(), workers)),
        )
        state, start, memo = jax.device_get(choose(state, keys(workers, event)))
        serials[lane] = memo.serial

        entries, filled = state.buffer.entries, state.buffer.filled
        for w, model in enumerate(models):
            priority = regret[w, 4] if was_played[w] else guess[w]
            model.finish(sources[lane][w], regret[w, 2], position[w], priority)
            sources[lane][w] = model.entries[start.moves[w, 0]] if start.length[w] else None
            stored = zip(
                entries.opening.moves[w, filled[w], 0], entries.priority[w, filled[w]], strict=True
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


def buffer_of(priorities, capacity=6):
    buffer = prb.empty_buffer(capacity, Opening.initial(GAME.max_plies))
    for index, priority in enumerate(priorities):
        entry = prb.Entry(
            Opening(np.zeros(9, np.int16), 1), np.uint32([index, 1]), np.float32(priority), False
        )
        buffer, _ = jax.jit(prb.insert)(buffer, entry, True)
    return buffer


def test_a_trail_keeps_the_first_replays_and_the_count_goes_on():
    buffer = buffer_of([1.0, 0.0])
    for replay in range(1, prb.TRAIL + 4):
        buffer = jax.jit(prb.update_priority)(buffer, 2, replay / 16, 1.0)
    assert buffer.replays[:2].tolist() == [0, prb.TRAIL + 3]
    assert buffer.trail[1].tolist() == [replay / 16 for replay in range(prb.TRAIL)]


@pytest.mark.parametrize(
    ("priorities", "temperature"),
    [
        ([1.0, 0.9, 0.0, 0.8], 0.1),
        ([0.0, 3.0, 0.2, 1.0], 1.0),
        ([2e-6, 0.0, 1.8e-6], 0.1),
        ([0.0] * 3, 0.1),
    ],
)
def test_draws_follow_priority_to_the_power_one_over_tau(priorities, temperature):
    count = 20_000
    slots = jax.jit(jax.vmap(prb.draw, (None, 0, None)))(
        buffer_of(priorities), keys(count), temperature
    )
    weights = np.array(priorities) ** (1 / temperature) if any(priorities) else np.ones(3)
    weights = np.pad(weights, (0, 6 - len(weights)))
    observed = np.bincount(slots, minlength=6)
    assert not observed[weights == 0].any()
    assert (
        stats.chisquare(observed[weights > 0], count * weights[weights > 0] / weights.sum()).pvalue
        > 0.001
    )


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
