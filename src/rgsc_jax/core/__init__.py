"""RGSC's parts, as pure functions of arrays that work under `jit`, `vmap` and `scan`.

Training runs this very code. Importing it loads neither Pgx nor Flax, and changes nothing in JAX.
Axis letters: T plies of one trajectory, B a batch, K the capacity of a buffer, A actions.
"""

from rgsc_jax.core import losses, prb, regret, returns, selection

__all__ = ["losses", "prb", "regret", "returns", "selection"]
