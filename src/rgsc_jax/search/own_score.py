"""A user's own formula, in place of PUCT's."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.core.selection import Children
from rgsc_jax.search.algorithms import Score


@dataclass(frozen=True)
class OwnScore:
    reference: str
    function: Score

    def __call__(self, children: Children) -> Array:
        """Whatever it says, the highest score is a legal move's. A NaN counts as the lowest."""
        name = self.reference.rpartition(":")[2]
        with plugins.blaming(self.reference, f"call {name} with a node's children"):
            scores = jnp.asarray(self.function(children), jnp.float32)
        if scores.shape != children.legal.shape:
            raise UsageError(
                f"{name} must return a score for each of the {children.legal.size} moves. It "
                f"returns array{list(scores.shape)}."
            )
        lowest = jnp.finfo(jnp.float32).min
        return jnp.where(children.legal, jnp.nan_to_num(scores, nan=lowest), -jnp.inf)
