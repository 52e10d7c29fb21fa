"""The first trial of a new machine, in under nine minutes.

python experiments/accelerator.py --out DIR [--smoke]

It checks the rules, the searches, the buffer and a resume, times `fast` and `paper`, trains with
the time that is left, and plays the result against `reference`. Each step is a process with a time
limit, and DIR/report.json and DIR/report.md are written as results come. So a step that fails or
hangs loses no other. It exits with 1 if one does.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

STEPS = Path(__file__).with_name("accelerator_steps.py")
TOTAL_SECONDS, MATCH_SECONDS, GRACE_SECONDS = 530, 45, 5
DETERMINISTIC = "--xla_gpu_deterministic_ops=true"
PLAN = [  # a name, the step and its arguments, the most seconds, and XLA's flags
    ("checks", ["checks"], 60, ""),
    ("resume", ["resume"], 65, DETERMINISTIC),
    ("fast", ["speed", "fast"], 75, ""),
    ("paper", ["speed", "paper"], 100, ""),
    ("command buffers", ["flagged", "paper"], 40, "--xla_gpu_enable_command_buffer=+WHILE"),
    ("deterministic", ["flagged", "paper"], 40, DETERMINISTIC),
]


class Report:
    def __init__(self, out):
        self.out, self.steps, self.began = out, {}, time.monotonic()

    @property
    def passed(self):
        results = (x for step in self.steps.values() for x in step["results"])
        done = all(step["status"] == "done" for step in self.steps.values())
        return done and all(x.get("passed", True) for x in results)

    def run(self, name, command, seconds, flags=""):
        """Runs a command that adds a line of JSON to $RESULTS for each result."""
        results, log = (self.out / f"{name.replace(' ', '-')}.{x}" for x in ("jsonl", "log"))
        results.write_text("")
        xla = f"{os.getenv('XLA_FLAGS', '')} {flags}".strip()
        environment = os.environ | {"RESULTS": str(results), "XLA_FLAGS": xla}
        step = self.steps[name] = {"status": "running", "results": []}
        print(f"{name}: for at most {seconds:.0f} s", flush=True)
        began = time.monotonic()
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
        try:
            while process.poll() is None and time.monotonic() < began + seconds - GRACE_SECONDS:
                self._collect(step, results)
                time.sleep(0.2)
            late = process.poll() is None
            process.send_signal(signal.SIGTERM)  # at which training saves
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_SECONDS)
        finally:
            process.kill()
        status = "out of time" if late else "failed" if process.wait() else "done"
        step |= {"status": status, "seconds": round(time.monotonic() - began, 1)}
        if status != "done":
            step["last_words"] = log.read_text(errors="replace").strip().splitlines()[-5:]
            print(f"{name}: {status}. See {log}", flush=True)
        self._collect(step, results)
        self.write()

    def _collect(self, step, results):
        lines = results.read_text().split("\n")[:-1]  # the last may be half written
        for line in lines[len(step["results"]) :]:
            step["results"].append(json.loads(line))
            print(f"  {describe(step['results'][-1])}", flush=True)
            self.write()

    def write(self):
        seconds = round(time.monotonic() - self.began, 1)
        whole = {"passed": self.passed, "seconds": seconds, "steps": self.steps}
        lines = [f"# A trial of this machine\n\n{'Passed' if self.passed else 'Not passed'}."]
        for name, step in self.steps.items():
            lines.append(f"\n## {name}: {step['status']}\n")
            lines += [f"- {describe(x)}" for x in step["results"]]
            lines += ["", *(f"    {x}" for x in step["last_words"])] if "last_words" in step else []
        texts = {"report.json": json.dumps(whole, indent=2), "report.md": "\n".join(lines)}
        for name, text in texts.items():
            (self.out / f"{name}.partial").write_text(text + "\n", "utf-8")
            (self.out / f"{name}.partial").replace(self.out / name)


def describe(result):
    def show(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return value

    facts = (f"{k.replace('_', ' ')} {show(x)}" for k, x in result.items() if k != "name")
    return f"{result['name']}: {', '.join(facts)}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new directory")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to rehearse on a CPU")
    arguments = parser.parse_args()
    out = arguments.out.expanduser().absolute()
    if out.exists() and (out.is_file() or any(out.iterdir())):
        parser.error(f"{out} is not empty, and the trial replaces nothing. Give another --out.")
    out.mkdir(parents=True, exist_ok=True)

    report, patience = Report(out), 10 if arguments.smoke else 1  # a CPU is slow to compile
    start = [sys.executable, str(STEPS), str(out), "smoke" if arguments.smoke else "whole"]
    for name, step, seconds, flags in PLAN:
        report.run(name, [*start, *step], patience * seconds, flags)
    left = patience * TOTAL_SECONDS - (time.monotonic() - report.began) - MATCH_SECONDS
    report.run("training", [*start, "training", str(0.8 * left / 60)], left)
    report.run("match", [*start, "match"], patience * MATCH_SECONDS)
    print(f"{'Passed' if report.passed else 'Not passed'}. See {out / 'report.md'}")
    return 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
