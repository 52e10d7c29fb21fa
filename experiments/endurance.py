"""Two long checks of the training loop, for docs/scaling.md. Each exits with 1 if it fails.

kills: a run that is killed at random moments ends as one that was left alone.
soak:  over many iterations nothing compiles again, and memory grows only as Orbax's does alone.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np
import psutil

import rgsc_jax
from rgsc_jax.settings.request import Request

SETTINGS = {"game": "othello6", "method": "rgsc", "preset": "smoke", "snapshot_every": 5}


def kills(scratch: str, count: int) -> bool:
    from rgsc_jax.store.directory import RunDirectory
    from rgsc_jax.store.snapshots import load_checkpoint

    rng, out, saves_cut, repeated = random.Random(0), f"{scratch}/killed", 0, []
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    command = [sys.executable, "-m", "rgsc_jax", "train", *flags, "--out", out]
    for _ in range(count):
        with subprocess.Popen([*command, "--iterations=9999"], stdout=subprocess.PIPE) as process:
            # Start-up is long and writes little, so most kills wait for the iterations.
            word, longest = rng.choice([(b"Compiled", 2)] * 4 + [(b"Compiling", 4)])
            if not any(line.startswith(word) for line in process.stdout):
                return False
            time.sleep(rng.uniform(0, longest))
            process.kill()
        run = rgsc_jax.load_run(out)
        logged, directory = [row["iteration"] for row in run.metrics], RunDirectory(run.path)
        if logged != list(range(1, len(logged) + 1)):
            return False
        repeated.append(len(logged) - directory.saved_iterations())
        saves_cut += any(run.path.glob("*/*.orbax-checkpoint-tmp*"))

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


def mebibytes() -> float:
    return psutil.Process().memory_info().rss / 2**20


def orbax_growth(scratch: str, tree: object, saves: int) -> float:
    """TensorStore never frees the JSON that it hands to Python for each array saved."""
    import orbax.checkpoint as ocp

    with ocp.StandardCheckpointer() as checkpointer:
        before = mebibytes()
        for _ in range(saves):
            checkpointer.save(f"{scratch}/alone", tree, force=True)
    return mebibytes() - before


def soak(scratch: str, count: int) -> bool:
    from rgsc_jax.run import loop
    from rgsc_jax.store.snapshots import load_checkpoint

    compiles, seen = [], {}

    class Gauge(loop.Watcher):
        def iterated(self, metrics):
            seen[metrics["iteration"]] = len(compiles), mebibytes()

    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: event.endswith("backend_compile_duration") and compiles.append(1)
    )
    run = loop.train(Request.of(rgsc_jax.configure(**SETTINGS, iterations=count)), scratch, Gauge())
    marks = [max(1, count * sixth // 6) for sixth in range(7)]
    for iteration in marks:
        print("after {}: {} programs compiled, {:.0f} MiB".format(iteration, *seen[iteration]))
    start, saves = seen[marks[1]][1], count - marks[1]
    growth, alone = (
        seen[count][1] - start,
        orbax_growth(scratch, load_checkpoint(run, count), saves),
    )
    print(
        f"The last {saves} iterations added {growth:.0f} MiB; as many bare saves add {alone:.0f}."
    )
    return 0 < seen[1][0] == seen[count][0] and growth - alone < 0.05 * start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["kills", "soak"])
    parser.add_argument("count", type=int, help="kills, or iterations")
    arguments = parser.parse_args()
    if arguments.count < 1:
        parser.error("count must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not {"kills": kills, "soak": soak}[arguments.check](scratch, arguments.count))
