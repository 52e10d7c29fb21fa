"""`python experiments/benchmark.py ARGS` is `rgsc benchmark ARGS`."""

import sys

from rgsc_jax.cli import main

sys.argv.insert(1, "benchmark")
sys.exit(main())
