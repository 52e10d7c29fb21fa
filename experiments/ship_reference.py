"""Makes a finished run the package's `reference` for its game: ship_reference.py RUN."""

import shutil
import sys

from rgsc_jax import load_run
from rgsc_jax.settings.snapshot_names import SHIPPED

run = load_run(sys.argv[1])
target, last = SHIPPED / run.config.game, f"snapshots/{run.snapshots[-1]}"
shutil.rmtree(target, ignore_errors=True)
shutil.copytree(run.path / last, target / last)
for name in ("config.toml", "metrics.jsonl"):
    shutil.copy(run.path / name, target)
(target / "buffers").mkdir()
shutil.copy(run.path / "buffers" / f"{run.snapshots[-1]}.json", target / "buffers")
print(f"{run.path}/{last} is now the reference for {run.config.game}.")
