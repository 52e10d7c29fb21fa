"""`python experiments/run.py ARGS` is `rgsc train ARGS`."""

import sys

from rgsc_jax.cli import main

sys.exit(main(["train", *sys.argv[1:]]))
