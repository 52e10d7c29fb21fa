import json
import shlex
import sys

import pytest

import rgsc_jax
from rgsc_jax.tools.web.app import overview
from tests.helpers import assert_trees_equal, timeless, tiny_config
from tests.run.checks import event_steps, full_state

pytestmark = pytest.mark.slow


def test_strength_is_a_matchs_score_at_snapshots_and_changes_nothing(tiny_run, tmp_path):
    config = tiny_config(snapshot_every=2, strength={"opponent": "Auto", "games": 20})
    run = rgsc_jax.train(config, tmp_path)
    scores = [rgsc_jax.match(f"{tmp_path}@{x}", "alphabeta:1", games=20).score for x in (2, 3)]
    assert [row.get("strength") for row in run.metrics] == [None, *scores]
    assert event_steps(tmp_path, "strength") == [2, 3]
    panel = next(iter(overview(run)["curves"]["Learning"].values()))
    assert panel == {"": [(288, scores[0]), (432, scores[1])]}
    assert_trees_equal(full_state(run), full_state(tiny_run))


def test_progress_rises_as_a_match_does_and_a_resume_keeps_its_anchor(tmp_path):
    settings = {"strength": {"opponent": "random"}, "learner": {"updates": 60}, "iterations": 6}
    run = rgsc_jax.train(tiny_config(**settings), tmp_path / "whole")
    last = run.metrics[-1]
    match = rgsc_jax.match(run, f"{run.path}@0", simulations=0)
    assert last["progress"] - last["progress_margin"] > 0
    assert match.elo_low > 0
    assert [x for x, *_ in overview(run)["progress"]] == [row["states"] for row in run.metrics]
    rgsc_jax.train(tiny_config(**settings | {"iterations": 3}), tmp_path / "halves")
    resumed = rgsc_jax.train(tiny_config(**settings), tmp_path / "halves")
    assert timeless(resumed.metrics) == timeless(run.metrics)


@pytest.mark.parametrize(
    ("strength", "message"),
    [
        ({"opponent": "randm"}, "--strength.opponent: unknown player 'randm'"),
        ({"opponent": "gtp:no-such-engine"}, "there is no program"),
        ({"games": 3}, "Use --strength.games 4"),
    ],
)
def test_a_bad_opponent_is_refused_before_anything_is_written(strength, message, tmp_path):
    with pytest.raises(rgsc_jax.UsageError, match=message):
        rgsc_jax.train(tiny_config(strength=strength), tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_engine_that_fails_costs_only_its_figure_and_a_resume_may_replace_it(tmp_path, caplog):
    nonsense = "import sys\nfor _ in sys.stdin: print('= z99\\n', flush=True)"
    engine = "gtp:" + shlex.join([sys.executable, "-c", nonsense])
    rgsc_jax.train(tiny_config(iterations=1, strength={"opponent": engine}), tmp_path)
    assert "strength is not known" in caplog.text
    run = rgsc_jax.train(tiny_config(iterations=2, strength={"opponent": "random"}), tmp_path)
    assert [row["strength"] is None for row in run.metrics] == [True, False]
    (change,) = json.loads((tmp_path / "changes.json").read_text())
    assert (change["old"], change["new"]) == (engine, "random")
