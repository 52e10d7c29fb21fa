"""Whatever a run's directory is called, what is saved there opens, and no less counts as saved."""

import os
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.base.files import as_path
from rgsc_jax.cli import main
from rgsc_jax.store import checkpoints
from rgsc_jax.store.directory import numbered
from rgsc_jax.tools.web.app import make_app
from tests.helpers import TINY, assert_trees_equal, tiny_config
from tests.run.checks import assert_same_run, full_state

pytestmark = pytest.mark.slow

NOT_UTF8 = os.fsdecode(b"caf\xe9")
TREE = {"a": np.arange(6, dtype=np.int32)}


def save(directory, tree, *iterations):
    saver = checkpoints.Saver()
    try:
        for iteration in iterations:
            saver.save(directory, iteration, tree)
    finally:
        saver.close()


@pytest.mark.parametrize(
    "name",
    [
        *("try[1]", "[!a]", "a*", "**", "why?", "back\\slash", "two\nlines", NOT_UTF8, "a.__lock"),
        *("a b#c%41{d}", "réglé:@3", "x.orbax-checkpoint-tmp", "n" * 255),
    ],
    ids=lambda name: ascii(name[:20]),
)
def test_a_save_opens_under_any_name(name, tmp_path):
    save(tmp_path / name / "saves", TREE, 1, 2)
    assert [x.name for x in tmp_path.iterdir()] == [name]
    (tmp_path / name).rename(tmp_path / "plain")
    assert (tmp_path / "plain/saves/2/manifest.ocdbt").exists(), "it needs no mending"
    (tmp_path / "plain").rename(tmp_path / name)
    assert_trees_equal(checkpoints.restore(tmp_path / name / "saves", 2, TREE), TREE)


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


def test_a_run_that_was_saved_without_its_indexes_opens_and_resumes(tiny_run, tmp_path):
    path = rgsc_jax.train(tiny_config(iterations=2), tmp_path / "try[1]").path
    for index in path.glob("*/*/manifest.ocdbt"):  # as format 4 left such a directory
        index.unlink()
        shutil.rmtree(index.with_name("d"))
    assert full_state(rgsc_jax.load_run(path)).workers.games.all()
    assert_same_run(rgsc_jax.train(tiny_config(), path), tiny_run)


@pytest.mark.parametrize("lost", [1, 2])
def test_a_save_that_does_not_read_back_fails_and_is_removed(lost, tmp_path, monkeypatch):
    rename = os.rename

    def losing_the_data(source, target):
        rename(source, target)
        for file in tmp_path.glob(f"{lost}/**/d/*"):
            file.unlink()

    monkeypatch.setattr(os, "rename", losing_the_data)
    with pytest.raises(OSError, match="does not read back"):
        save(tmp_path, TREE, 1, 2)
    assert numbered(tmp_path) == list(range(1, lost))


def test_arrays_of_size_zero_are_saved_and_come_back(tmp_path):
    tree = {"none": jnp.zeros((4, 0), jnp.int16), "some": jnp.arange(3), "in": (jnp.zeros(0),)}
    save(tmp_path, tree, 1)
    found = checkpoints.restore(tmp_path, 1, tree)
    assert_trees_equal(found, tree)
    assert jax.tree.map(jax.typeof, found) == jax.tree.map(jax.typeof, tree)
