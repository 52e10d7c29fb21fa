"""`python experiments/sweep.py ARGS` is `rgsc sweep ARGS`."""

import sys

from rgsc_jax.cli import main

sys.exit(main(["sweep", *sys.argv[1:]]))
