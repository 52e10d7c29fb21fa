"""Uses every dependency once. `make test-floors` runs it with the oldest versions allowed."""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMANDS = """
train --game connect4 --method rgsc --preset cpu --iterations 2 --out new --wandb floors
audit new --count 20 --simulations 0
export new --out new.onnx
export new --out new.stablehlo
report new --last-only --opponents
train --out run --iterations 3 --keep-games 1 --no-final-match
train --game pacman --agent muzero --method rgsc --preset smoke --iterations 1 --no-final-match
"""

with tempfile.TemporaryDirectory() as scratch:
    with tarfile.open(Path(__file__).parents[1] / "tests/fixtures/format5.tar.xz") as older:
        older.extractall(scratch, filter="data")
    imports = ["-c", "import rgsc_jax.tools.web.app, submitit"]
    for words in [imports, *(["-m", "rgsc_jax", *x.split()] for x in COMMANDS.strip().split("\n"))]:
        environment = os.environ | {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
        subprocess.run([sys.executable, *words], cwd=scratch, env=environment, check=True)
