"""Runs that differ are never taken for the same."""

import json
import shutil

import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.store.identity import identity
from rgsc_jax.tools.studies.arms import gather
from tests.helpers import TINY, tiny_config


def as_seed(run, path, seed, **environment):
    """A copy that says it had that seed, and that code or those inputs."""
    shutil.copytree(run.path, path)
    text = (path / "config.toml").read_text()
    (path / "config.toml").write_text(text.replace("seed = 0", f"seed = {seed}"))
    (entry,) = json.loads((path / "environments.json").read_text())
    (path / "environments.json").write_text(json.dumps([entry | environment]))
    return path


@pytest.mark.parametrize(
    ("other", "arms"),
    [({}, 1), ({"code": "ours/edited"}, 2), ({"inputs": {"init_from": "another network"}}, 2)],
)
def test_runs_are_seeds_of_one_arm_only_if_all_else_is_the_same(other, arms, tiny_run, tmp_path):
    runs = as_seed(tiny_run, tmp_path / "a", 0), as_seed(tiny_run, tmp_path / "b", 1, **other)
    assert len(gather(runs, None)[0]["hex3-noswap"]) == arms


def test_a_finished_run_is_changed_only_by_out_and_then_says_so(
    tiny_run, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    run = shutil.copytree(tiny_run.path, tmp_path / "runs/hex3-noswap-rgsc-smoke-seed0")
    words = ["train", *TINY, "--iterations=4", "--learner.learning-rate=0.5", "--no-final-match"]
    assert main(words) == 2
    assert "learning_rate is 0.003 there and 0.5 here" in capsys.readouterr().err
    assert main([*words, "--out", str(run)]) == 0
    assert "was 0.003, and is 0.5 from iteration 4 on" in capsys.readouterr().err
    facts = identity(rgsc_jax.load_run(run))
    assert facts["learner.learning_rate"] == 0.003
    assert facts["changes"] == "learner.learning_rate 0.003 to 0.5 at iteration 4"


@pytest.mark.slow
def test_a_finished_run_does_not_stand_for_other_data(tmp_path):
    (starts := tmp_path / "a.sgf").write_text("(;GM[11]SZ[3];B[c1];W[a3])")
    config = tiny_config(starts=starts, iterations=1)
    assert rgsc_jax.train(config, tmp_path / "run") == rgsc_jax.train(config, tmp_path / "run")
    starts.write_text("(;GM[11]SZ[3];B[b2])")
    with pytest.raises(rgsc_jax.UsageError, match=r"a\.sgf has changed .* another --out"):
        rgsc_jax.train(config, tmp_path / "run")
