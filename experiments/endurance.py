"""Checks that a run which is killed at random moments ends as one that was left alone."""

import argparse
import random
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np

import rgsc_jax

SETTINGS = {"game": "othello6", "method": "rgsc", "preset": "smoke", "snapshot_every": 5}
SETTINGS["checkpoint_minutes"] = 0


def kills(scratch: str, count: int) -> bool:
    from rgsc_jax.store.directory import RunDirectory
    from rgsc_jax.store.restore import load_checkpoint

    rng, out, saves_cut, repeated = random.Random(0), f"{scratch}/killed", 0, []
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    command = [sys.executable, "-m", "rgsc_jax", "train", *flags, "--out", out]
    for _ in range(count):
        with subprocess.Popen([*command, "--iterations=9999"], stdout=subprocess.PIPE) as process:
            # Start-up is long and writes little, so most kills wait for the iterations.
            word, longest = rng.choice([(b"Ready", 0.5)] * 4 + [(b"Compiling", 4)])
            if not any(line.startswith(word) for line in process.stdout):
                return False
            time.sleep(rng.uniform(0, longest))
            process.kill()
        run = rgsc_jax.load_run(out)
        logged, directory = [row["iteration"] for row in run.metrics], RunDirectory(run.path)
        if logged != list(range(1, len(logged) + 1)):
            return False
        repeated.append(len(logged) - directory.saved_iterations())
        saves_cut += any(run.path.glob("*/[0-9]*.[op]*"))  # an unfinished checkpoint or snapshot

    config = rgsc_jax.configure(**SETTINGS, iterations=len(logged) + 2)
    results = []
    for path in (out, f"{scratch}/calm"):
        run = rgsc_jax.train(config, path)
        metrics = [{k: x for k, x in row.items() if "second" not in k} for row in run.metrics]
        state = jax.tree.leaves(load_checkpoint(run, config.iterations))
        results.append((metrics, run.snapshots, [np.asarray(x).tobytes() for x in state]))
    print(
        f"{count} kills in {config.iterations} iterations, {saves_cut} of them during a save. "
        f"Finished iterations lost to one kill: at most {max(repeated)}. "
        f"Metrics and final state equal the undisturbed run's: {results[0] == results[1]}."
    )
    return results[0] == results[1] and max(repeated) <= 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["kills"])
    parser.add_argument("count", type=int, help="how many kills")
    arguments = parser.parse_args()
    if arguments.count < 1:
        parser.error("count must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not kills(scratch, arguments.count))
