"""`python experiments/benchmark.py ARGS` is `rgsc benchmark ARGS`."""

import sys

from rgsc_jax.cli import main

sys.exit(main(["benchmark", *sys.argv[1:]]))
