import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

from rgsc_jax.core import prb
from tests.helpers import keys
from tests.plain_prb import PlainPrb

KEY = keys(1)[0]
add, update, sample = jax.jit(prb.add), jax.jit(prb.update), jax.jit(prb.sample, static_argnums=2)


def buffer_of(priorities):
    return add(prb.init(6, 0), np.arange(len(priorities)), np.float32(priorities))


@pytest.mark.parametrize("capacity", [1, 5])
def test_batches_are_as_if_offered_and_updated_one_by_one(capacity):
    rng, model = np.random.default_rng(capacity), PlainPrb(capacity, 0.25, branching=False)
    buffer = prb.init(capacity, {"name": 0, "board": np.zeros((2, 2), bool)})
    for key in keys(100):
        items, handles = jax.device_get(sample(buffer, key, 4, 1.0))
        sources = [model.entries.get(x) for x in items["name"]]

        names, priorities, where = (
            rng.integers(12, size=6),
            rng.uniform(0, 4, 6),
            rng.random(6) < 0.7,
        )
        items = {"name": names, "board": np.ones((6, 2, 2), bool)}
        buffer = add(buffer, items, priorities, names, where)
        for name, priority in zip(names[where], priorities[where], strict=True):
            model.finish(None, None, name, priority)

        regrets = rng.uniform(0, 2, 4)
        buffer = jax.device_get(update(buffer, handles, regrets, 0.25))
        for source, regret in zip(sources, regrets, strict=True):
            if source:
                model.finish(source, regret, None, None)
        held = zip(
            buffer.items["name"][buffer.filled], buffer.priorities[buffer.filled], strict=True
        )
        assert dict(held) == pytest.approx(model.priorities(), abs=1e-5)
    assert all(
        model.events[x] for x in ("evicted", "duplicate", "refused", "stale update", "update")
    )


def test_items_without_ids_are_never_taken_for_each_other_or_for_any_id():
    buffer = add(buffer_of([1, 1, 1]), np.arange(3), np.ones(3), ids=np.arange(3))
    assert buffer.filled.all()


def test_an_empty_buffer_gives_handles_that_change_nothing():
    handles = sample(prb.init(6, 0), KEY, 3, 0.1)[1]
    assert not handles.valid.any()
    assert update(buffer_of([2]), handles, np.ones(3), 0.5).priorities.tolist() == [
        2,
        0,
        0,
        0,
        0,
        0,
    ]


def test_a_trail_keeps_the_first_replays_and_the_count_goes_on():
    count = prb.TRAIL + 3
    handles = prb.Handles(np.full(count, 2), np.ones(count, bool))
    buffer = update(buffer_of([1.0, 0.0]), handles, np.arange(1, count + 1) / 16, 1.0)
    assert buffer.replays[:2].tolist() == [0, count]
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
    items, handles = sample(buffer_of(priorities), KEY, count, temperature)
    weights = np.array(priorities) ** (1 / temperature) if any(priorities) else np.ones(3)
    observed = np.bincount(items, minlength=len(weights))
    assert handles.valid.all()
    assert not observed[weights == 0].any()
    expected = count * weights[weights > 0] / weights.sum()
    assert stats.chisquare(observed[weights > 0], expected).pvalue > 0.001


@pytest.mark.parametrize(
    "arguments",
    [
        (np.zeros((2, 4)), np.ones(2)),
        (np.zeros((2, 3)), np.ones(3)),
        (np.zeros(3), 1.0),
        (np.zeros((2, 3)), np.ones(2), np.ones(2)),
        (np.zeros((2, 3)), np.ones(2), None, np.ones(1, bool)),
        ({"other": np.zeros((2, 3))}, np.ones(2)),
    ],
)
def test_a_batch_of_the_wrong_shape_is_refused(arguments):
    with pytest.raises(AssertionError):
        prb.add(prb.init(4, np.zeros(3)), *arguments)


def test_importing_the_core_loads_no_application_and_leaves_jax_alone():
    code = """if True:
        import sys, jax
        before = dict(jax.config.values)
        from rgsc_jax.core import losses, prb, regret
        assert jax.config.values == before
        jax.config.update("jax_num_cpu_devices", 3)  # which fails once JAX has started
        assert not {"flax", "pgx"} & sys.modules.keys()
        print(sorted({x.split(".")[1] for x in sys.modules if x.startswith("rgsc_jax.")}))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "['base', 'core']\n"


def test_a_regret_that_is_no_number_changes_nothing():
    buffer = buffer_of([1, 3, 2])
    _, handles = sample(buffer, KEY, 2, 1.0)
    after = update(buffer, handles, np.float32([np.nan, np.inf]), 0.5)
    np.testing.assert_array_equal(after.priorities, buffer.priorities)


def test_at_a_temperature_of_zero_the_highest_priority_is_drawn():
    assert sample(buffer_of([1, 3, 2]), KEY, 50, 0.0)[0].tolist() == [1] * 50
