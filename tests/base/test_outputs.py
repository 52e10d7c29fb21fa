"""We replace only the files that we wrote."""

import shutil

import pytest

from rgsc_jax import UsageError
from rgsc_jax.base.files import write_output
from rgsc_jax.cli import main
from tests.helpers import ROOT


def test_a_file_is_replaced_only_while_it_is_as_we_wrote_it(tmp_path):
    for text in ("first", "second"):
        write_output(path := tmp_path / "new" / "a.txt", text)
    path.write_text("second, and my own remark")
    with pytest.raises(UsageError, match=r"a\.txt would be replaced"):
        write_output(path, "third")
    assert path.read_text() == "second, and my own remark"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("export {run} --out {out}/notes.txt", "notes.txt"),
        ("export {run} --out {out}/notes.txt", "notes.txt.json"),
        ("report {run} --out {out}", "summary.tex"),
        ("report {run} --out {out}", "metrics.csv"),
        ("probe {run} --out {out}", "held-out.sgf"),
        ("rate {run} --plot {out}/elo.png", "elo.png"),
        ("sweep {root}/examples/blunders.toml --out {out}", "sweep.json"),
    ],
)
def test_no_command_touches_a_file_of_the_users(command, name, tiny_run, tmp_path, capsys):
    (tmp_path / name).write_text("mine")
    assert main(command.format(run=tiny_run.path, out=tmp_path, root=ROOT).split()) == 2
    assert str(tmp_path / name) in capsys.readouterr().err
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == {name: "mine"}


def test_a_resume_keeps_the_users_own_events(tiny_run, tmp_path):
    run = shutil.copytree(tiny_run.path, tmp_path / "run")
    (own := run / "tensorboard/events.out.tfevents.1.mine").write_text("mine")
    assert main(["train", "--out", str(run), "--iterations", "4", "--no-final-match"]) == 0
    assert own.read_text() == "mine"
