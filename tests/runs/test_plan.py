import json
import os
import subprocess
import sys

import jax
import pytest

from rgsc_jax.cli import main
from rgsc_jax.runs.plan import collectives
from rgsc_jax.training.trainer import Trainer
from tests.helpers import TINY, tiny_config
from tests.runs.checks import full_state

LIBTPU = os.environ.get("RGSC_TEST_LIBTPU")


def plan_of(capsys, *flags, status=0):
    assert main(["plan", *flags, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_memory_and_parameters_are_those_of_the_real_arrays(tiny_run, capsys):
    plan, state = plan_of(capsys, *TINY), full_state(tiny_run)

    def on_one_device(tree):
        return sum(x.addressable_shards[0].data.nbytes for x in jax.tree.leaves(tree))

    assert plan["memory_bytes"]["replay"] == on_one_device(state.workers.replay)
    assert plan["memory_bytes"]["optimizer"] == on_one_device(state.learner.optimizer)
    assert plan["parameters"] == sum(x.size for x in jax.tree.leaves(state.learner.weights.params))


def test_flops_are_those_of_the_convolutions(capsys):
    plan = plan_of(capsys, "--game", "othello10", "--method", "rgsc", "--preset", "paper")
    # Of the 30 taps along a side of 10, two fall on the padding.
    convolutions = 6 * 2 * 28**2 * 256**2
    assert plan["flops"]["position"] == pytest.approx(convolutions, rel=0.01)
    evaluations = 300 * (120_320 * 201 + 3 * 200 * 1024)
    assert plan["flops"]["total"] == pytest.approx(convolutions * evaluations, rel=0.01)


def test_a_run_that_cannot_fit_is_still_planned(capsys):
    assert main(["plan", *TINY, "--selfplay.states", "1000000000"]) == 1
    output, errors = capsys.readouterr()
    assert "It does not fit" in output
    assert "Lower --learner.replay-iterations" in errors


def test_collectives_are_found_in_an_update_and_not_in_self_play():
    programs = {name: x.compile().as_text() for name, x in Trainer(tiny_config()).lower()}
    assert collectives(programs["selfplay"]) == {}
    assert collectives(programs["update"])["all-reduce"] > 0


@pytest.mark.parametrize(
    ("topology", "message"),
    [("v5:4x4", "unknown TPU 'v5'"), ("v5e:16", "like v5e:4x4"), ("v5e:999x999", "has over")],
)
def test_a_bad_topology_is_named(capsys, topology, message):
    assert main(["plan", *TINY, "--topology", topology]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.skipif(not LIBTPU, reason="it takes minutes, so .ci/run runs it apart")
def test_the_paper_preset_compiles_for_sixteen_v5e_chips():
    # With no network, libtpu cannot ask a cloud for its metadata whatever its version does.
    isolated = ["unshare", "-n"] + ["-r"] * (os.geteuid() != 0)
    flags = "plan --game hex11 --method rgsc --topology v5e:4x4 --json"
    done = subprocess.run(
        [*isolated, sys.executable, "-m", "rgsc_jax", *flags.split()],
        env=os.environ | {"PYTHONPATH": LIBTPU, "TPU_SKIP_MDS_QUERY": "1", "XLA_FLAGS": ""},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    plan = json.loads(done.stdout)
    assert (plan["devices"], plan["settings"]["workers"], plan["fits"]) == (16, 16, True)
    selfplay, update = plan["programs"]["selfplay"], plan["programs"]["update"]
    assert plan["memory_bytes"]["replay"] < selfplay["bytes"] < 16 * 2**30
    assert selfplay["collectives"] == {}
    assert "all-reduce" in update["collectives"]
