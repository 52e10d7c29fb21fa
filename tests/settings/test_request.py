import pytest

from rgsc_jax.run.failures import staleness_warning
from rgsc_jax.settings.presets import PRESETS
from rgsc_jax.settings.request import resolve


def request(**given):
    return resolve({"game": "othello10", "method": "rgsc", "preset": "paper"} | given)[0]


@pytest.mark.parametrize(
    ("devices", "workers", "lanes"),
    [(1, 4, 128), (4, 4, 128), (3, 6, 128), (16, 16, 128), (64, 64, 32), (256, 256, 8)],
)
def test_the_paper_preset_fits_a_slice_and_keeps_its_work(devices, workers, lanes):
    config = request().new_run(devices).config
    assert (config.workers, config.selfplay.lanes) == (workers, lanes)
    assert (config.selfplay.states, config.learner.batch_size) == (120_000, 1024)
    assert config.states_per_iteration < 1.01 * 120_000
    assert staleness_warning(config) is None


def test_what_the_user_sets_is_never_fitted():
    assert request(workers=4).new_run(16).config.workers == 4
    config = request(**{"selfplay.lanes": 128}).new_run(256).config
    assert config.total_lanes == 32_768
    assert "a game of 100 outlasts 25 iterations" in staleness_warning(config)


def test_the_same_command_resumes_on_another_slice():
    stored = request(seed=3).new_run(64)
    assert request(seed=3).resumed(stored) == stored
    assert request(seed=3, workers=8).resumed(stored).config.workers == 8, "a conflict"


def test_a_run_outlives_a_change_of_its_preset_but_not_of_its_flags(monkeypatch):
    stored = request(**{"control.ema": 0.1}).new_run(1)
    paper = PRESETS["paper"]
    monkeypatch.setitem(PRESETS, "paper", lambda *x: paper(*x) | {"iterations": 9, "workers": 2})
    assert request(**{"control.ema": 0.1}).resumed(stored) == stored
    assert request().resumed(stored).config.control.ema == 0.5, "a conflict"
