"""`python experiments/sweep.py ARGS` is `rgsc sweep ARGS`."""

import sys

from rgsc_jax.cli import main

sys.argv.insert(1, "sweep")
sys.exit(main())
