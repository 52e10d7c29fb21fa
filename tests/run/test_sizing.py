"""`--minutes` sizes the recipe, and a finished run can be given more."""

import dataclasses
import itertools
from types import SimpleNamespace

import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.run import effective_settings, minutes, sizing
from rgsc_jax.settings import to_values
from rgsc_jax.settings.request import resolve
from rgsc_jax.store import RunDirectory
from rgsc_jax.store.config_file import to_toml

LAPTOP = 100e9 * 60  # FLOPs a minute
NAMES = *sizing.SIZED, "search.considered_actions", "grow"


def size_for(flops, **given):
    request = resolve({"game": "hex11", "method": "rgsc", "preset": "cpu"} | given)[0]
    values = to_values(sizing.sized(request, flops).config)
    return [values[name] for name in NAMES]


def test_worked_sizes():
    assert size_for(5 * LAPTOP) == [2, 32, 6, 4, 4, "5,7,9"]
    assert size_for(600 * LAPTOP) == [6, 64, 12, 24, 8, "7,9"]
    assert size_for(30 * LAPTOP) == [4, 32, 6, 6, 4, "5,7,9"]
    assert size_for(600 * LAPTOP, preset="fast")[:2] == [6, 128]


def test_what_was_given_stays():
    given = {"network.channels": 24, "search.simulations": 4, "grow": "5"}
    assert size_for(600 * LAPTOP, **given) == [6, 24, 4, 24, 4, "5"]


@pytest.mark.parametrize("preset", ["cpu", "fast"])
@pytest.mark.parametrize("agent", ["alphazero", "muzero"])
@pytest.mark.parametrize("game", ["go9", "hex3", "othello16", "connect4", "pgx:chess", "pgx:2048"])
def test_more_time_never_gives_a_smaller_recipe(game, agent, preset):
    sizes = [size_for(10.0**x, game=game, agent=agent, preset=preset)[:-1] for x in range(9, 24)]
    assert all(x <= y for a, b in itertools.pairwise(sizes) for x, y in zip(a, b, strict=True))
    assert sizes[0] < sizes[-1]


@pytest.mark.slow
def test_the_size_is_told_and_kept_on_any_machine_and_more_minutes_go_on(
    tmp_path, monkeypatch, capsys
):
    # By this clock, compiling takes 20 seconds and so does an iteration.
    ticks, rates = itertools.count(step=20), iter([5e9, 1, 1e15])
    monkeypatch.setattr(minutes, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(effective_settings, "training_seconds", lambda _, done: 20 * done)
    monkeypatch.setattr(sizing, "matrix_rate", lambda: next(rates))
    place = ["--out", str(tmp_path), "--no-final-match"]
    flags = "--game hex3 --method rgsc --preset cpu --network.channels 8 --selfplay.states 640"
    flags += " --learner.updates 2 --learner.optimizer adam"
    command = ["train", *flags.split(), "--strength.opponent=none", *place, "--minutes"]

    assert main([*command, "2"]) == 0
    assert "network.blocks 4, network.channels 8" in capsys.readouterr().out
    assert main(["train", *place]) == 0
    assert main([*command, "2"]) == 0
    assert main([*command, "5"]) == 0
    run = rgsc_jax.load_run(tmp_path)
    assert (run.config.network.blocks, run.snapshots[-1]) == (4, 14)
    rates = [x["learning_rate"] / run.config.learner.learning_rate for x in run.metrics]
    assert rates[4] < 0.3  # it had cooled down
    assert max(rates[5:]) == 1
    assert rates[-1] < 0.15


@pytest.mark.parametrize("untimed", ["", "all"])
@pytest.mark.parametrize(("given", "kept"), [({}, 60), ({"iterations": 900}, None)])
def test_a_resumed_run_keeps_its_minutes_unless_it_is_given_iterations(
    given, kept, untimed, tmp_path
):
    values = {"game": "hex11", "method": "rgsc", "preset": "cpu"}
    first = sizing.sized(resolve(values)[0], 60 * LAPTOP).new_run(devices=1)
    config = dataclasses.replace(first.config, iterations=500)
    directory = RunDirectory(tmp_path)
    directory.config.write_text(to_toml(first._replace(config=config, minutes=60, untimed=untimed)))

    settings, budget = effective_settings.settle(resolve(values | given)[0], directory, None)
    assert settings.minutes == kept
    assert (budget is not None) == bool(kept and untimed)  # it still has to time itself
