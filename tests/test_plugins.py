import re

import pytest

from rgsc_jax import UsageError, configure, train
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


def test_a_class_is_found_beside_the_file_that_names_it(tmp_path):
    (tmp_path / "Own.py").touch()
    (tmp_path / "a.toml").write_text('game = "hex3"\nmethod = "Own.py:Mine"\npreset = "smoke"')
    assert configure(file=tmp_path / "a.toml").method == f"{tmp_path}/Own.py:Mine"
