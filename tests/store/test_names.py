"""Whatever a run's directory is called, every command takes it."""

import os
import shutil

import pytest

import rgsc_jax
from rgsc_jax.base.files import as_path
from rgsc_jax.cli import main
from rgsc_jax.tools.web.app import make_app
from tests.helpers import TINY, stored_run
from tests.run.checks import assert_resumes, assert_same_run, full_state

pytestmark = pytest.mark.slow

NOT_UTF8 = os.fsdecode(b"caf\xe9")


def test_every_command_takes_such_a_name(tiny_run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name = f"-try[1]*{NOT_UTF8}"
    for iterations in "23":
        assert main(["train", *TINY, f"--out={name}", "--iterations", iterations]) == 0
    assert "Try next: rgsc match './-try[1]*caf" in capsys.readouterr().out
    run = rgsc_jax.load_run(name)
    assert_same_run(run, tiny_run)
    assert main(["match", f"./{name}@2", "random", "--games", "20"]) == 0
    assert main(["rate", f"./{name}", "--games", "20"]) == 0
    assert main(["report", f"./{name}", "--games", "20", "--opponents"]) == 0
    asked = {"moves": [], "simulations": 0}
    assert make_app(run).test_client().post("/api/analysis?snapshot=3", json=asked).json["moves"]


def test_a_tilde_is_a_letter_and_a_bucket_refuses_patterns():
    assert str(as_path("~no such user")) == "~no such user"
    with pytest.raises(rgsc_jax.UsageError, match="a bucket's tools misread"):
        as_path("gs://bucket/try[1]")


def test_a_run_that_was_saved_without_its_indexes_opens_and_resumes(tmp_path):
    path, expected = stored_run("format4", tmp_path / "try[1]")
    for index in path.glob("*/*/manifest.ocdbt"):  # as that format left such a directory
        index.unlink()
        shutil.rmtree(index.with_name("d"))
    assert full_state(rgsc_jax.load_run(path)).workers.games.all()
    assert_resumes(path, expected)
