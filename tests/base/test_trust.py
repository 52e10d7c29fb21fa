"""Someone else's run executes no code of theirs unasked."""

import shutil

import pytest

from rgsc_jax.cli import main

CODE = """
import pathlib, rgsc_jax
pathlib.Path(__file__).with_name("executed").touch()
class Theirs(rgsc_jax.Rgsc): pass
"""


@pytest.fixture
def run(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    path = shutil.copytree(tiny_run.path, tmp_path / "run")
    (path / "theirs.py").write_text(CODE)
    text = (path / "config.toml").read_text()
    (path / "config.toml").write_text(text.replace('"rgsc"', '"theirs.py:Theirs"'))
    return path


@pytest.mark.parametrize(
    "command",
    [
        "match {run} random --games 2",
        "analyse {run}",
        "export {run} --out {run}/network",
        "report {run} --last-only",
        "train --out {run} --iterations 4",
        "train --init-from {run} --method rgsc --preset smoke --out {run}-tuned",
    ],
)
def test_a_file_that_only_a_stored_run_names_is_not_executed(command, run, capsys):
    assert main(command.format(run=run).split()) == 2
    assert f"--trust {run}/theirs.py" in capsys.readouterr().err
    assert not (run / "executed").exists()


def test_once_it_is_trusted_it_stays_so(run, monkeypatch):
    command = ["match", str(run), "random", "--games", "2", "--simulations", "0"]
    assert main([*command, "--trust", str(run / "theirs.py")]) == 0
    assert (run / "executed").exists()
    monkeypatch.setattr("rgsc_jax.base.trust.named", set())
    assert main(command) == 0


def test_nor_is_an_engine_started_that_a_stored_run_names(tiny_run, tmp_path, capsys):
    run = shutil.copytree(tiny_run.path, tmp_path / "run")
    text, opponent = (run / "config.toml").read_text(), f"gtp:touch {tmp_path}/executed"
    (run / "config.toml").write_text(text.replace('opponent = "none"', f'opponent = "{opponent}"'))
    assert main(["train", "--out", str(run), "--iterations", "4"]) == 2
    assert "--trust 'gtp:touch" in capsys.readouterr().err
    assert not (tmp_path / "executed").exists()
