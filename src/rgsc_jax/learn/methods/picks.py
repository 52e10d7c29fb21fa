"""A check on RGSC's two heads: the true regret of the played states that each would pick.

Only played states have a true regret. Nothing here changes training.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.learn.methods.interface import FinishedGame


class Picks(NamedTuple):
    """The top n states by γ and by g: of one game, or of a worker's iteration."""

    scores: Array  # [2, n] γ and g; −inf while there is room
    regrets: Array  # [2, n]

    @classmethod
    def none(cls, count: int) -> "Picks":
        return cls(jnp.full((2, count), -jnp.inf, jnp.float32), jnp.zeros((2, count), jnp.float32))

    @property
    def is_full(self) -> Array:
        """Until then it holds every state, and so has picked none."""
        return (self.scores > -jnp.inf).all()

    def among(self, part: FinishedGame, eligible: Array) -> "Picks":
        """The top states once these [T] are counted too."""
        assert part.scores is not None
        scores = jnp.c_[self.scores, jnp.where(eligible, part.scores.T, -jnp.inf)]
        regrets = jnp.c_[self.regrets, jnp.stack([part.regret] * 2)]
        scores, places = jax.lax.top_k(scores, self.scores.shape[1])
        return Picks(scores, jnp.take_along_axis(regrets, places, axis=1))

    def tallies(self, prefix: str = "", where: Array | bool = True) -> Tallies:
        held = (self.scores > -jnp.inf) & where
        totals, counts = self.regrets.sum(axis=1, where=held), held.sum(axis=1, dtype=jnp.float32)
        names = f"{prefix}regret_by_ranking", f"{prefix}regret_by_value"
        return {name: Mean(totals[row], counts[row]) for row, name in enumerate(names)}
