"""What would otherwise be silently wrong about a run's settings, code or log."""

import shutil
import sys
from types import SimpleNamespace

import pytest

import rgsc_jax
from rgsc_jax import configure
from rgsc_jax.cli import main
from rgsc_jax.run.effective_settings import settings_warnings
from rgsc_jax.settings.request import Request, Stored
from rgsc_jax.store.checkpoints import Checkpointer
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.identity import edit_warnings, keep_code
from rgsc_jax.tools.studies.results import read_results
from tests.helpers import TINY, tiny_config


def warnings_of(config):
    return list(settings_warnings(Request.of(config), config, planned=False))


@pytest.mark.parametrize(
    ("settings", "need"),
    [
        ({"muzero": {"unroll": 5}}, "--agent muzero"),
        ({"search": {"dirichlet_alpha": 0.1}}, "--search.algorithm puct"),
        ({"search": {"algorithm": "puct", "value_scale": 1}}, "--search.algorithm gumbel"),
        ({"method": "alphazero", "control": {"ema": 0.1}}, "--method rgsc"),
        ({"finetune": {"head_games": 3}}, "--init-from"),
        ({"control": {"top_states": 36}}, "not below a worker's 36 states"),
    ],
)
def test_a_setting_with_no_effect_is_named(settings, need):
    (text,) = warnings_of(tiny_config(**settings))
    assert need in text


def test_settings_that_act_and_a_runs_own_file_bring_no_warning(tiny_run):
    assert not warnings_of(tiny_config(agent="muzero", muzero={"unroll": 2}, control={"ema": 0.1}))
    assert not warnings_of(configure(file=tiny_run.path / "config.toml"))


@pytest.mark.slow
def test_top_states_that_are_all_the_states_are_not_logged(tmp_path):
    (row,) = rgsc_jax.train(
        tiny_config(iterations=1, control={"top_states": 500}), tmp_path
    ).metrics
    assert "regret_by_ranking" in row
    assert "top_regret_by_ranking" not in row


@pytest.fixture
def method(tmp_path):
    (tmp_path / "scale_of_mine.py").write_text("SCALE = 1\n")
    (tmp_path / "mine.py").write_text(
        "import rgsc_jax\nfrom scale_of_mine import SCALE\nclass Mine(rgsc_jax.Rgsc): pass\n"
    )
    yield f"{tmp_path}/mine.py:Mine"
    sys.modules.pop("scale_of_mine", None)
    sys.path.remove(str(tmp_path))


def test_a_run_keeps_each_version_of_its_code_and_names_a_file_that_was_edited(method, tmp_path):
    directory, config = RunDirectory(tmp_path / "run"), tiny_config(method=method)
    keep_code(directory, config, 1)
    keep_code(directory, config, 5)
    assert not list(edit_warnings(directory, config))
    (tmp_path / "scale_of_mine.py").write_text("SCALE = 2\n")
    (text,) = edit_warnings(directory, config)
    assert text.startswith(f"{tmp_path}/scale_of_mine.py has been edited")
    keep_code(directory, config, 10)
    copies = {x.parent.name: x.read_text() for x in directory.code.glob("*/scale_of_mine.py")}
    assert copies == {"1": "SCALE = 1\n", "10": "SCALE = 2\n"}
    assert not list(edit_warnings(directory, config))


@pytest.mark.slow
def test_a_sweep_goes_on_where_it_is_moved_and_warns_of_an_edit(method, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"""
        [base]
        game = "hex3-noswap"
        preset = "smoke"
        iterations = 1
        strength.opponent = "none"
        [variants]
        first = {{ method = "{method}" }}
        tuned = {{ method = "rgsc", init_from = "variant:first", finetune.head_updates = 0 }}
    """)

    def sweep(out, *flags):
        assert main(["sweep", str(tmp_path / "a.toml"), "--out", str(tmp_path / out), *flags]) == 0
        return capsys.readouterr()

    sweep("a")
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    assert "2 finished" in sweep("copy").out
    (tmp_path / "a").rename(tmp_path / "b")
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text() + "# edited\n")
    assert f"{tmp_path}/mine.py has been edited" in sweep("b", "--iterations", "2").err
    tuned = rgsc_jax.load_run(tmp_path / "b/tuned/seed0")
    assert (len(tuned.metrics), tuned.config.init_from) == (2, str(tmp_path / "b/first/seed0"))


def test_a_run_whose_source_is_still_there_refuses_another(tiny_run, tmp_path):
    directory, twin = RunDirectory(tmp_path), shutil.copytree(tiny_run.path, tmp_path / "x/run")
    directory.write_settings(Stored(tiny_config(init_from=twin)), print)
    with pytest.raises(rgsc_jax.UsageError, match="init_from is"):
        directory.check(tiny_config(init_from=tiny_run.path))
    shutil.rmtree(twin)
    directory.check(tiny_config(init_from=tiny_run.path))


@pytest.mark.slow
def test_a_warm_up_is_not_repeated_from_a_network_of_another_shape(tiny_run, tmp_path):
    config = tiny_config(init_from=tiny_run.path, network={"hidden": 3})
    RunDirectory(tmp_path).write_settings(Stored(config), print)
    with pytest.raises(rgsc_jax.UsageError, match=r"now has network\.hidden \d+, .* with 3\."):
        rgsc_jax.train(config, tmp_path)


def test_wandb_gets_each_kept_iteration_once_and_no_other(tmp_path, monkeypatch):
    def log(row, step, commit):
        assert step >= session.step, "which W&B would ignore"
        session.step = step + 1
        logged.append(row["selfplay_seconds"])

    def failing(self, iteration, *others):
        if iteration == 2:
            raise OSError("killed")
        write(self, iteration, *others)

    session, logged, write = SimpleNamespace(step=0, offline=False, log=log), [], Checkpointer.save
    session.finish = lambda exit_code: None
    wandb = SimpleNamespace(init=lambda **options: session, Settings=dict, Error=OSError)
    monkeypatch.setitem(sys.modules, "wandb", wandb)
    monkeypatch.setattr("rgsc_jax.cli.train.check_wandb", lambda project: None)
    words = ["train", *TINY, "--out", str(tmp_path), "--wandb", "p", "--no-final-match"]
    with monkeypatch.context() as patch:
        patch.setattr(Checkpointer, "save", failing)
        assert (main(words), len(logged)) == (1, 1)
    session.step, logged = 0, []  # as if that one line had not reached the server either
    assert main(words) == 0
    assert logged == [row["selfplay_seconds"] for row in rgsc_jax.load_run(tmp_path).metrics]


@pytest.mark.slow
def test_a_report_of_one_runs_last_snapshot(tiny_run, tmp_path):
    assert (
        main(["report", str(tiny_run.path), "--last-only", "--opponents", "--out", str(tmp_path)])
        == 0
    )
    rows = read_results([tmp_path / "results.csv"])
    assert [(x.iteration, x.value) for x in rows if x.measure == "states"] == [(3, 432)]
    assert not [x for x in rows if x.measure.startswith("curve")]
