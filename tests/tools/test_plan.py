import json
import os
import subprocess
import sys

import jax
import pytest

from rgsc_jax.cli import main
from rgsc_jax.tools.plans.hlo import Program
from rgsc_jax.training.trainer import Trainer
from tests.helpers import TINY, tiny_config
from tests.run.checks import full_state

LIBTPU, CUDA = os.environ.get("RGSC_TEST_LIBTPU"), os.environ.get("RGSC_TEST_CUDA")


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
    assert Program(programs["selfplay"]).collectives() == {}
    assert Program(programs["update"]).collectives()["all-reduce"] > 0


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ("v5:4x4", "unknown accelerator 'v5'"),
        ("a100:0", "a100:8 for eight"),
        ("v5e:16", "like v5e:4x4"),
        ("v5e:999x999", "has over"),
    ],
)
def test_a_bad_topology_is_named(capsys, topology, message):
    assert main(["plan", *TINY, "--topology", topology]) == 2
    assert message in capsys.readouterr().err


def test_one_turn_of_a_named_loop_is_counted():
    def turn(_, x):
        x = jax.lax.while_loop(lambda x: x.sum() < 100, lambda x: x * 2, jax.numpy.sort(x))
        return jax.lax.fori_loop(0, 1000, lambda _, x: jax.numpy.sin(x), x)

    def run(x):
        x = jax.lax.while_loop(lambda x: x.sum() < 9, lambda x: x + 1, x)
        return jax.named_scope("ours")(jax.lax.fori_loop)(0, 50, turn, x)

    program = Program(jax.jit(run).lower(jax.numpy.ones(4096)).compile().as_text())
    assert program.turn_of("ours")["dynamic_loops"] == 1
    assert program.turn_of("theirs") is None


HLO = """HloModule m

%fused (a: f32[8]) -> f32[8] {
  %a = f32[8]{0} parameter(0)
  ROOT %c = f32[8]{0} convolution(%a, %a), dim_labels=b_i->b
}

%test (t: (s32[], f32[8])) -> pred[] {
  %t = (s32[], f32[8]{0}) parameter(0)
  ROOT %less = pred[] compare(%t, %t), direction=LT
}

%step (t: (s32[], f32[8])) -> (s32[], f32[8]) {
  %t = (s32[], f32[8]{0}) parameter(0)
  %x = f32[8]{0} get-tuple-element(%t), index=1
  %f = f32[8]{0} fusion(%x), calls=%fused, backend_config={"estimated_cycles":"30"}
  %y = bf16[3,5]{1,0:T(8,128)(2,1)} copy(%x), backend_config={"estimated_cycles":"10"}
  %z = pred[7]{0} copy(%x)
  ROOT %r = (s32[], f32[8]{0}) tuple(%x, %f)
}

ENTRY %main (x: f32[8]) -> f32[8] {
  %x = f32[8]{0} copy(%x)
  %w = (s32[], f32[8]{0}) while(%x), condition=%test, body=%step, metadata={op_name="f/ours/while"}
}
"""


def test_kernels_copies_and_cycles_are_counted_in_a_worked_case():
    counts = {"kernels": 4, "dynamic_loops": 0, "copied_bytes": 2 * 15 + 7}
    assert Program(HLO).turn_of("ours") == counts | {"cycles": 40, "network_share": 0.75}


def compiled_plan(compiler, topology, folder):
    # With no network, libtpu cannot ask a cloud for its metadata whatever its version does.
    isolated = ["unshare", "-n"] + ["-r"] * (os.geteuid() != 0)
    flags = *TINY, "--topology", topology, "--hlo", folder, "--json"
    done = subprocess.run(
        [*isolated, sys.executable, "-m", "rgsc_jax", "plan", *flags],
        env=os.environ | {"PYTHONPATH": compiler, "TPU_SKIP_MDS_QUERY": "1", "XLA_FLAGS": ""},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    plan = json.loads(done.stdout)
    selfplay, update = plan["programs"]["selfplay"], plan["programs"]["update"]
    assert plan["memory_bytes"]["replay"] < selfplay["bytes"] < plan["device_bytes"]
    assert (selfplay["collectives"], "all-reduce" in update["collectives"]) == ({}, True)
    assert plan["simulation"]["dynamic_loops"] == 1, "the walk down the tree"
    assert plan["simulation"]["kernels"] > 0 < plan["ended_game"]["kernels"]
    assert (folder / "selfplay.txt").read_text().startswith("HloModule")
    return plan


@pytest.mark.skipif(not LIBTPU, reason="it needs libtpu, which .ci/run installs if it can")
def test_a_real_compiler_takes_sixteen_v5e_chips(tmp_path):
    plan = compiled_plan(LIBTPU, "v5e:4x4", tmp_path)
    assert (plan["devices"], plan["settings"]["workers"]) == (16, 16)
    assert 0 < plan["simulation"]["network_share"] < 1


@pytest.mark.skipif(not CUDA, reason="it needs CUDA's compiler, so .ci/run runs it apart")
def test_a_real_compiler_takes_two_a100s(tmp_path):
    assert compiled_plan(CUDA, "a100:2", tmp_path)["devices"] == 2


def test_a_missing_compiler_gets_its_install_line(capsys, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert main(["plan", *TINY, "--topology", "H100"]) == 2
    assert 'pip install ".[cuda12]"' in capsys.readouterr().err
