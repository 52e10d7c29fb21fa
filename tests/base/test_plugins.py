import re

import pytest

from rgsc_jax import RunError, SearchControl, UsageError, configure, train
from rgsc_jax.games import make_game
from rgsc_jax.store.buffers import read_buffer
from rgsc_jax.training.trainer import Trainer
from tests.helpers import tiny_config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no file"),
        ("x = 1\n1 / 0", "ZeroDivisionError: division by zero (line 2)"),
        ("class Mine: ...", "must define it, as an rgsc_jax.SearchControl"),
        ("import rgsc_jax\nclass Mines(rgsc_jax.SearchControl): ...", "Did you mean 'Mines'?"),
    ],
)
def test_a_method_that_cannot_be_loaded_says_why(tmp_path, text, message):
    if text:
        (tmp_path / "Own.py").write_text(text)
    with pytest.raises(UsageError, match=re.escape(message)):
        train(tiny_config(method=f"{tmp_path}/Own.py:Mine"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


FAULTY = """
import jax.numpy as jnp
from rgsc_jax import Opening, SearchControl

class Twice(SearchControl):
    def choose_start(self, state, key):
        return state, Opening(jnp.zeros(self.game.max_plies, jnp.int16), jnp.int32(2)), None
"""


@pytest.mark.slow
def test_an_illegal_opening_stops_the_run(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    with pytest.raises(RunError, match="an opening that is illegal"):
        train(tiny_config(method=f"{tmp_path}/faulty.py:Twice"), tmp_path / "run")


COUNTING = """
import jax.numpy as jnp
from rgsc_jax import Rgsc

class Counting(Rgsc):
    def init(self):
        return jnp.int32(0), super().init()

    def take_game(self, state, game, memo):
        return state[0] + 1, super().take_game(state[1], game, memo)

    def choose_start(self, state, key):
        own, start, memo = super().choose_start(state[1], key)
        return (state[0], own), start, memo

    def report(self, state):
        own, metrics = super().report(state[1])
        return (state[0], own), metrics
"""


@pytest.mark.slow
def test_a_subclass_of_rgsc_may_keep_the_prb_inside_a_state_of_its_own(tmp_path):
    (tmp_path / "own.py").write_text(COUNTING)
    config = tiny_config(method=f"{tmp_path}/own.py:Counting", iterations=1)
    run = train(config, tmp_path / "run")
    entries = read_buffer(run.path / "buffers", 1)
    assert len(entries) == run.metrics[-1]["prb_size"] * config.workers > 0


def test_a_class_is_found_beside_the_file_that_names_it(tmp_path):
    (tmp_path / "Own.py").touch()
    (tmp_path / "a.toml").write_text('game = "hex3"\nmethod = "Own.py:Mine"\npreset = "smoke"')
    assert configure(file=tmp_path / "a.toml").method == f"{tmp_path}/Own.py:Mine"


GAME = """
from plugin_sizes import SIZE
from rgsc_jax.games.hex import Hex

class Mine(Hex):
    def __init__(self):
        super().__init__(SIZE + {}, swap=False)
"""


@pytest.mark.slow
def test_an_edit_to_a_games_file_or_its_neighbour_takes_effect_at_the_next_call(tmp_path):
    def cells(size, more):
        (tmp_path / "plugin_sizes.py").write_text(f"SIZE = {size}")
        (tmp_path / "own.py").write_text(GAME.format(more))
        return make_game(tiny_config(game=f"{tmp_path}/own.py:Mine").game).cells

    assert [cells(2, 0), cells(2, 1), cells(1, 1)] == [4, 9, 4]


def test_a_class_is_taken_as_it_is_and_a_later_one_of_that_name_replaces_it():
    def define():
        class Mine(SearchControl): ...

        return Mine

    for kind in (define(), define()):
        config = tiny_config(method=kind)
        assert config.method.endswith(":Mine")
        assert isinstance(Trainer(config).selfplay.method.method, kind)


def test_a_class_of_another_notebook_is_missed_with_the_mend():
    with pytest.raises(UsageError, match="Run its definition first, or save it in a file"):
        Trainer(tiny_config(method="__main__:Gone"))
