import json
import runpy
import subprocess
import sys

import pytest

from tests.helpers import ROOT

TRIAL = ROOT / "experiments/accelerator.py"
STEP = """
import os, sys, time
print('{"name": "first", "passed": %s}', file=open(os.environ["RESULTS"], "a"), flush=True)
%s
"""


@pytest.mark.parametrize(
    ("passed", "then", "status"),
    [("true", "time.sleep(99)", "out of time"), ("true", "1 / 0", "failed"), ("false", "", "done")],
)
def test_a_step_that_hangs_or_fails_loses_no_result(passed, then, status, tmp_path):
    report = runpy.run_path(str(TRIAL))["Report"](tmp_path)
    report.run("good", [sys.executable, "-c", STEP % ("true", "")], 60)
    assert report.passed
    report.run("bad", [sys.executable, "-c", STEP % (passed, then)], 7 if "sleep" in then else 60)
    found = json.loads((tmp_path / "report.json").read_text())
    assert (found["passed"], found["steps"]["bad"]["status"]) == (False, status)
    assert [len(x["results"]) for x in found["steps"].values()] == [1, 1]
    assert f"## bad: {status}" in (tmp_path / "report.md").read_text()


@pytest.mark.slow
def test_the_smoke_trial_passes(tmp_path):
    command = [sys.executable, TRIAL, "--smoke", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, (tmp_path / "report.md").read_text()
    steps = json.loads((tmp_path / "report.json").read_text())["steps"]
    assert [x["passed"] for x in steps["checks"]["results"][1:]] == [True] * 5
    assert steps["paper"]["results"][2]["hours"] > 0
    assert {"stock mctx", "in bfloat16"} < {x["name"] for x in steps["fast"]["results"]}
    assert steps["match"]["results"][0]["games"] == 4
    assert subprocess.run(command, capture_output=True).returncode == 2, "it replaces nothing"
