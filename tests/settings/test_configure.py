import codecs
import re

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, configure
from rgsc_jax.settings.request import Stored, resolve
from rgsc_jax.settings.schema import RULES, to_values
from rgsc_jax.store.config_file import to_toml
from rgsc_jax.training.build import METHODS
from tests.helpers import stored_run

TOML = '# réglages\ngame = "Othello10"\nmethod = "rgsc"\nseed = 3\n\n[search]\nsimulations = 7\n'


@pytest.mark.parametrize(
    ("game", "states"), [("go9", 160_000), ("othello10", 120_000), ("hex11", 120_000)]
)
def test_the_paper_preset_is_the_papers_table(game, states):
    table = {
        "control.restart_probability": 0.5,
        "control.temperature": 0.1,
        "control.ema": 0.5,
        "control.capacity": 100,
        "control.branching": False,
        "workers": 4,
        "network.blocks": 3,
        "network.channels": 256,
        "network.hidden": 256,
        "search.algorithm": "puct",
        "search.simulations": 200,
        "search.dirichlet_fraction": 0.25,
        "search.temperature": 1,
        "iterations": 300,
        "selfplay.states": states,
        "learner.updates": 200,
        "learner.batch_size": 1024,
        "learner.optimizer": "sgd",
        "learner.learning_rate": 0.02,
        "learner.momentum": 0.9,
        "learner.weight_decay": 1e-4,
        "learner.replay_iterations": 20,
    }
    assert to_values(configure(game=game, method="rgsc", preset="paper")).items() >= table.items()


@pytest.mark.parametrize(
    ("backend", "preset", "word"), [("cpu", "cpu", "no GPU"), ("tpu", "paper", "TPU")]
)
def test_the_default_preset_follows_the_hardware(monkeypatch, backend, preset, word):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    request, reason = resolve({"game": "go9", "method": "rgsc"})
    assert request.config.preset == preset
    assert word in reason


def test_overrides_beat_the_file_which_beats_the_preset(tmp_path):
    (tmp_path / "a.toml").write_text(TOML, encoding="utf-8")
    config = configure(file=tmp_path / "a.toml", seed=5, preset="smoke")
    assert (config.game, config.seed, config.search.simulations, config.network.blocks) == (
        "othello10",
        5,
        7,
        1,
    )


@pytest.mark.parametrize(
    "data",
    [
        TOML.encode("utf-8-sig"),
        TOML.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TOML.encode("utf-16-be"),
        TOML.encode("utf-16-le"),
        TOML.encode("cp1252"),
        TOML.replace("\n", "\r").encode(),
        TOML.upper().encode(),
    ],
    ids=["bom", "utf16-crlf", "utf16-be", "utf16-unmarked", "cp1252", "cr", "capitals"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    expected = configure(game="othello10", method="rgsc", seed=3, search={"simulations": 7})
    assert configure(file=tmp_path / "a.toml") == expected


def test_a_written_configuration_reads_back(tmp_path):
    config = configure(game="hex7-noswap", method="go-exploit", preset="smoke", control={"ema": 1})
    (tmp_path / "config.toml").write_text(to_toml(Stored(config, ["control.ema"])))
    assert configure(file=tmp_path / "config.toml") == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[search]\nsimulatons = 4", "'search.simulatons'. Did you mean 'search.simulations'?"),
        ("simulations = 4", "Did you mean 'search.simulations'?"),
        ("seed = 1.5", "seed must be a whole number, not 1.5"),
        ("seed = true", "seed must be a whole number"),
        ("seed = 1\nSEED = 2", "seed is set twice"),
        ("control.ema = nan", "control.ema must lie in [0, 1], not nan"),
        ("learner.learning_rate = 0", "must lie in (0, ∞)"),
        ("learner.batch_size = 100", "does not cut into ranking groups of 32"),
        ("format = 99", "its format is 99"),
        ("seed = ", "is not valid TOML"),
        ("a = " + "[" * 5000, "is not valid TOML"),
        ("#" * 2**21, "over the limit of 1 MB"),
        ("seed = 1\n\0\0", "not a text file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(UsageError, match=re.escape(message)):
        configure(file=tmp_path / "a.toml", game="go9", method="rgsc")


def test_every_offered_method_exists():
    assert set(RULES["method"].choices) == set(METHODS)


def test_an_old_runs_file_means_what_that_run_did_and_not_todays_preset(tmp_path):
    stored = (stored_run("format4", tmp_path)[0] / "config.toml").read_text()
    (tmp_path / "config.toml").write_text(stored.replace('preset = "smoke"', 'preset = "cpu"'))
    config = configure(file=tmp_path / "config.toml")
    assert (config.preset, config.network.owners, config.learner.td_lambda) == ("cpu", False, 1)
    assert configure(game=config.game, method="rgsc", preset="cpu").network.owners


def test_numpy_numbers_and_paths_are_taken(tiny_run):
    numbers = {"learning_rate": np.float32(0.1), "updates": np.int16(3), "momentum": np.int8(1)}
    config = configure(method="rgsc", seed=np.int64(2), learner=numbers, init_from=tiny_run.path)
    assert (config.seed, config.learner.learning_rate, config.learner.momentum) == (2, 0.1, 1)
    assert (type(config.seed), config.init_from) == (int, str(tiny_run.path))
    with pytest.raises(UsageError, match="seed must be a whole number"):
        configure(game="hex3", method="rgsc", seed=np.float64(2.5))


@pytest.mark.parametrize(
    ("text", "name"),
    [("Go9-komi7.50", "go9"), ("go9-komi7.0", "go9-komi7"), ("go5-komi-0.5", "go5-komi-0.5")],
)
def test_a_komi_has_one_spelling(text, name):
    assert configure(game=text, method="rgsc", preset="smoke").game == name


@pytest.mark.parametrize("text", ["go9-komi6.3", "go9-komi", "go5-komi25"])
def test_a_komi_is_a_whole_or_half_number_within_the_board(text):
    with pytest.raises(UsageError, match="cannot have the komi"):
        configure(game=text, method="rgsc")
