import shutil

import pytest

import rgsc_jax
from rgsc_jax.cli import main


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("train --lr 0.1", "'--learner.learning-rate'"),
        ("train --num_simulations=8", "'--search.simulations'"),
        ("train --resume", "rgsc train --out DIR"),
        ("train --game hex3 --method MuZero", "--agent muzero"),
        ("play", "rgsc serve"),
        ("match {run}/snapshots/2 random", "Write {run}@2 in its place"),
        ("train --method rgsc --init-from {run}/checkpoints/3", "Write {run} in its place"),
        ("report --last-only {run}/nowhere", "{run}/nowhere holds no run"),
        ("analyse random", "random has no network"),
        ("match random {run} --rollout-weight 0.5", "Put a run that searches first"),
        ("match random random --game hex3 --handicap 2", "has no handicap stones"),
    ],
)
def test_a_likely_mistake_gets_its_mend(command, hint, tiny_run, capsys):
    assert main(command.format(run=tiny_run.path).split()) == 2
    assert hint.format(run=tiny_run.path) in capsys.readouterr().err


def test_out_alone_resumes(tiny_run, tmp_path, capsys):
    out = shutil.copytree(tiny_run.path, tmp_path / "run")
    assert main(["train", "--out", str(out), "--iterations", "4", "--no-final-match"]) == 0
    assert len(rgsc_jax.load_run(out).metrics) == 4
    assert main(["train", "--out", str(out), "--seed", "1"]) == 2
    assert "seed is 0 there and 1 here" in capsys.readouterr().err


def test_the_version_is_printed(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("rgsc-jax 0.")


def test_plan_has_its_own_help(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["plan", "--help"])
    assert "--topology" in capsys.readouterr().out
