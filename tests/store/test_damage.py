"""Whichever file of a run is missing, empty or cut short, it recovers, or is named and left."""

import json
import shutil

import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import RunError, UsageError, load_run
from rgsc_jax.base.errors import Damaged
from rgsc_jax.cli import main
from rgsc_jax.store import saves
from rgsc_jax.store.config_file import FORMAT, read_stored
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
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


@pytest.mark.parametrize("harm", HARMS)
def test_every_file_of_a_run(tiny_run, tmp_path, capsys, harm):
    whole = shutil.copytree(tiny_run.path, tmp_path / "whole")
    change = {"from_iteration": 2, "setting": "keep_games", "old": 1, "new": 0}
    (whole / "changes.json").write_text(json.dumps([change]))
    calm = shutil.copytree(whole, tmp_path / "calm")
    assert resume(calm) == 0
    calm = load_run(calm)
    for number, name in enumerate(sorted(contents(whole))):
        path = shutil.copytree(whole, tmp_path / str(number))
        HARMS[harm](path / name)
        before = contents(path)
        status, said = resume(path), capsys.readouterr().err
        if name == "config.toml":
            assert (status, str(path / name) in said, contents(path)) == (2, True, before)
            continue
        run = load_run(path)
        assert (status, timeless(run.metrics)) == (0, timeless(calm.metrics)), name
        assert run.metrics[:2] == tiny_run.metrics[:2], name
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
        if name in ("metrics.jsonl", "checkpoints/3/arrays.npz", "snapshots/3/arrays.npz"):
            assert name in said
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
    for file in copy.glob("checkpoints/*/*.npz"):
        HARMS["empty"](file)
    before = contents(copy)
    assert (resume(copy), contents(copy)) == (1, before)
    assert "checkpoints/3/arrays.npz" in capsys.readouterr().err


def test_running_out_of_memory_is_not_damage(copy, monkeypatch, capsys):
    def exhausted(*arguments, **options):
        raise MemoryError

    before = contents(copy)
    with monkeypatch.context() as patch:
        patch.setattr(np.lib.format, "read_array", exhausted)
        assert (resume(copy), contents(copy)) == (1, before)
    monkeypatch.setattr("zipfile.ZipFile.testzip", exhausted)
    assert resume(copy) == 1
    assert capsys.readouterr().err.count("out of memory") == 2
    saved = {name: x for name, x in before.items() if name.endswith(".npz")}
    assert saved.items() <= contents(copy).items()


def test_a_snapshot_outlasts_its_damaged_checkpoint_until_it_is_replaced(copy, monkeypatch):
    def failing(path, arrays):
        raise OSError("the disk is gone")

    HARMS["empty"](copy / "checkpoints/3/arrays.npz")
    snapshot = contents(copy / "snapshots/3")
    monkeypatch.setattr(saves, "_write", failing)
    assert (resume(copy), contents(copy / "snapshots/3")) == (1, snapshot)


def test_an_older_runs_metrics_come_back_from_its_events(tmp_path):
    path = stored_run("format5", tmp_path)[0]
    rows = load_run(path).metrics
    (path / "metrics.jsonl").unlink()
    known = [pytest.approx({k: x for k, x in row.items() if x is not None}) for row in rows]
    assert load_run(path).metrics == known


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
    arrays, missed = saves.read_save(whole), {}
    for number, name in enumerate(contents(whole)):
        path = shutil.copytree(whole, tmp_path / str(number))
        HARMS[harm](path / name)
        try:
            assert_trees_equal(saves.read_save(path), arrays)
        except Damaged as damage:
            missed[str(name)] = str(path) in str(damage)
    assert all(missed.values()), "each error names the save"
    # No other file has what these hold: the sums, the tree and the arrays.
    assert {"_CHECKPOINT_METADATA", "_METADATA"} < missed.keys()
    assert any("d/" in name for name in missed)
