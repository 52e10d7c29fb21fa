"""`python experiments/run.py ARGS` is `rgsc train ARGS`."""

import sys

from rgsc_jax.cli import main

sys.argv.insert(1, "train")
sys.exit(main())
