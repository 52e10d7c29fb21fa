"""Whichever file of a run is missing, empty or cut short, it recovers, or is named and left."""

import errno
import json
import pathlib
import shutil

import numpy as np
import pytest
from gcsfs.retry import HttpError

import rgsc_jax
from rgsc_jax import RunError, UsageError, load_run
from rgsc_jax.base.errors import Damaged
from rgsc_jax.cli import main
from rgsc_jax.store import checkpoints, snapshots
from rgsc_jax.store.config_file import read_stored
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights, read_snapshot
from rgsc_jax.store.upgrade import FORMAT
from tests.helpers import assert_trees_equal, stored_run, timeless, tiny_config
from tests.run.checks import event_steps, full_state

HARMS = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
}


def contents(path):
    return {str(x.relative_to(path)): x.read_bytes() for x in path.rglob("*") if x.is_file()}


def resume(path, iterations=4):
    return main(["train", "--out", str(path), f"--iterations={iterations}", "--no-final-match"])


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr("rgsc_jax.cli.train._plot", lambda run: None)


@pytest.fixture
def copy(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.path, tmp_path / "copy")


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_every_file_of_a_run(tiny_run, tmp_path, capsys, harm):
    whole = shutil.copytree(tiny_run.path, tmp_path / "whole")
    change = {"from_iteration": 2, "setting": "keep_games", "old": 1, "new": 0}
    (whole / "changes.json").write_text(json.dumps([change]))
    calm = shutil.copytree(whole, tmp_path / "calm")
    assert resume(calm) == 0
    calm = load_run(calm)
    # Orbax's files of data are many and alike. Every one of them is harmed in test_saves.py.
    names = [x for x in sorted(contents(whole)) if "/d/" not in x and not x.endswith(".txt")]
    data = max(whole.glob("checkpoints/3/ocdbt.*/d/*"), key=lambda x: x.stat().st_size)
    for number, name in enumerate([*names, str(data.relative_to(whole))]):
        path = shutil.copytree(whole, tmp_path / str(number))
        HARMS[harm](path / name)
        before = contents(path)
        status, said = resume(path), capsys.readouterr().err
        if name == "config.toml":
            assert (status, str(path / name) in said, contents(path)) == (2, True, before)
            continue
        run = load_run(path)
        if name == "metrics.jsonl":  # the lines that are left stay, and the loss is told
            left = [row for row in timeless(calm.metrics) if row in timeless(run.metrics)]
            assert (status, timeless(run.metrics), left[-1]["iteration"]) == (0, left, 4)
            assert len(left) == (2 if harm == "cut short" else 1)
        else:
            assert (status, timeless(run.metrics)) == (0, timeless(calm.metrics)), name
            assert run.metrics[:2] == tiny_run.metrics[:2], name
        if not name.startswith("tensorboard"):
            assert event_steps(path, "loss_policy") == [1, 2, 3, 4], name
        assert_trees_equal(full_state(run), full_state(calm))
        for iteration in range(5):
            if name == f"snapshots/{iteration}/arrays.npz" and iteration < 2:  # no checkpoint's
                with pytest.raises(RunError, match=name):
                    load_weights(find_snapshot(run, iteration))
            else:
                assert_trees_equal(
                    *(load_weights(find_snapshot(x, iteration)) for x in (run, calm))
                )
        if name in ("metrics.jsonl", "snapshots/3/arrays.npz"):
            assert name in said
        if name in ("checkpoints/3/_METADATA", "checkpoints/3/manifest.ocdbt"):
            assert "the checkpoint of iteration 3 is damaged" in said
        if name.endswith("s.json") and harm != "missing":
            assert f"{name} is damaged" in said


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_settings_that_are_cut_at_any_line_are_named(version, tmp_path):
    path = stored_run(f"format{version}", tmp_path)[0] / "config.toml"
    text, whole = path.read_text(), read_stored(path)
    places = [place for place, x in enumerate(text[:-1]) if x == "\n"]
    for place in [0, *places, *(range(places[-1], len(text) - 1) if version == FORMAT else ())]:
        path.write_text(text[:place])
        with pytest.raises(UsageError, match=r"config\.toml"):
            read_stored(path)
    path.write_bytes(text.rstrip().replace("\n", "\r\n").encode("utf-16"))
    assert read_stored(path) == whole


def test_a_finished_runs_last_snapshot_is_read_from_its_checkpoint_and_made_again(copy, caplog):
    weights, file = load_weights(find_snapshot(load_run(copy))), copy / "snapshots/3/arrays.npz"
    HARMS["cut short"](file)
    assert_trees_equal(load_weights(find_snapshot(load_run(copy))), weights)
    assert str(file) in caplog.text
    assert resume(copy, 3) == 0
    shutil.rmtree(copy / "snapshots/3")
    assert resume(copy, 3) == 0
    shutil.rmtree(copy / "checkpoints")
    assert_trees_equal(load_weights(find_snapshot(load_run(copy), 3)), weights)


def test_with_no_whole_checkpoint_nothing_changes(copy, capsys):
    for file in copy.glob("checkpoints/*/manifest.ocdbt"):
        HARMS["empty"](file)
    before = contents(copy)
    assert (resume(copy), contents(copy)) == (1, before)
    assert "checkpoints/3 cannot be read" in capsys.readouterr().err


FAILED_READS = {
    "Stale file handle": OSError(errno.ESTALE, "Stale file handle"),
    "Input/output error": OSError(errno.EIO, "Input/output error"),
    "it timed out": TimeoutError(),
    "Forbidden": OSError("Forbidden: b/runs/o"),  # as gcsfs raises a 403
    "Bad Gateway": HttpError({"code": 502, "message": "Bad Gateway"}),
    "out of memory": MemoryError(),
    "All 32 retry attempts failed": ValueError("UNAVAILABLE: All 32 retry attempts failed"),
    "No such device": ValueError("FAILED_PRECONDITION: read [OS error 19: ENODEV No such device]"),
}


@pytest.mark.parametrize("cause", FAILED_READS)
def test_a_read_that_fails_is_not_damage_and_gives_nothing_up(cause, copy, monkeypatch, capsys):
    def fail(*arguments):
        raise Exception("Encountered error while reading array index") from FAILED_READS[cause]

    def read(path):
        if path.name == "arrays.npz":
            raise FAILED_READS[cause]
        return whole(path)

    before, whole = contents(copy), pathlib.Path.read_bytes
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_restore", fail)
        status, said = resume(copy), capsys.readouterr().err
    assert (status, contents(copy), "damaged" in said) == (1, before, False)
    assert cause in said
    monkeypatch.setattr(pathlib.Path, "read_bytes", read)
    with pytest.raises(RunError, match=f"cannot read .*{cause}"):
        load_weights(find_snapshot(load_run(copy)))


def test_a_snapshot_outlasts_its_damaged_checkpoint_until_it_is_replaced(copy, monkeypatch):
    def failing(path, content):
        raise OSError("the disk is gone")

    HARMS["empty"](copy / "checkpoints/3/manifest.ocdbt")
    snapshot = contents(copy / "snapshots/3")
    monkeypatch.setattr(snapshots, "write_atomically", failing)
    assert (resume(copy), contents(copy / "snapshots/3")) == (1, snapshot)


def test_a_resume_leaves_the_users_own_event_file(copy):
    theirs = copy / "tensorboard/events.out.tfevents.1.mine"
    theirs.write_bytes(b"")
    assert (resume(copy), theirs.exists()) == (0, True)


def test_no_command_answers_from_weights_that_are_not_finite(copy, capsys):
    file = copy / "snapshots/3/arrays.npz"
    arrays = dict(np.load(file))
    arrays["params.stem.conv.kernel"][0] = np.nan
    np.savez(file, **arrays)
    for words in (f"analyse {copy}", f"export {copy} --out {copy}/x", f"match {copy} random"):
        assert main(words.split()) == 1
        assert "not finite" in capsys.readouterr().err


def test_a_full_disk_at_a_resume_keeps_the_run(copy, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert resume(copy) == 1
    said = capsys.readouterr().err
    assert "whole up to iteration 3. Mend that, and the same command resumes" in said
    assert "--out" not in said


def test_a_resume_takes_a_given_value_that_equals_the_presets(tmp_path):
    rgsc_jax.train(tiny_config(iterations=1, learner={"learning_rate": 0.01}), tmp_path)
    rgsc_jax.train(tiny_config(iterations=2), tmp_path)
    run = rgsc_jax.train(tiny_config(learner={"learning_rate": 0.003}), tmp_path)
    assert [row["learning_rate"] for row in run.metrics] == [0.01, 0.01, 0.003]


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_every_file_of_an_older_save_is_needless_or_missed(harm, tmp_path):
    whole = stored_run("format5", tmp_path)[0] / "snapshots/2"
    arrays, missed = read_snapshot(whole), {}
    for number, name in enumerate(contents(whole)):
        path = shutil.copytree(whole, tmp_path / str(number))
        HARMS[harm](path / name)
        try:
            assert_trees_equal(read_snapshot(path), arrays)
        except Damaged as damage:
            missed[str(name)] = str(path) in str(damage)
    assert all(missed.values()), "each error names the save"
    # No other file has what these hold: the sums, the tree and the arrays.
    assert {"_CHECKPOINT_METADATA", "_METADATA"} < missed.keys()
    assert any("d/" in name for name in missed)
