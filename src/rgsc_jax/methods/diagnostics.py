"""RGSC's metrics: its buffer's health, and a check on its heads. Nothing here changes training."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import Mean, Tallies, empty_tallies, tally
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.openings import Start
from rgsc_jax.methods.interface import FinishedGame
from rgsc_jax.networks.heads import Head

_TALLIES = (
    *("prb_entry_priority", "prb_removal_priority", "prb_opening_length"),
    *("prb_distinct_per_restart", "prb_candidates_played"),
    *("regret_by_ranking", "regret_by_value", "regret_by_chance"),
)


class Picks(NamedTuple):
    """The true regrets of the n played states that γ and that g rate highest."""

    scores: Array  # [2, n] γ and g; −inf while there is room
    regrets: Array  # [2, n]

    @classmethod
    def none(cls, heads: Sequence[Head], count: int) -> "Picks | None":
        """None for a method that lacks one of the two heads."""
        if not (count and {"ranking", "regret"} <= {head.name for head in heads}):
            return None
        return cls(jnp.full((2, count), -jnp.inf, jnp.float32), jnp.zeros((2, count), jnp.float32))

    def among(self, part: FinishedGame, eligible: Array) -> "Picks":
        """The top states once these [T] are counted too."""
        rated = jnp.stack([part.heads["ranking"], part.heads["regret"]])
        scores = jnp.c_[self.scores, jnp.where(eligible, rated, -jnp.inf)]
        regrets = jnp.c_[self.regrets, jnp.stack([part.regret] * 2)]
        scores, places = jax.lax.top_k(scores, self.scores.shape[1])
        return Picks(scores, jnp.take_along_axis(regrets, places, axis=1))

    def tallies(self, prefix: str = "", where: Array | bool = True) -> Tallies:
        held = (self.scores > -jnp.inf) & where
        totals, counts = self.regrets.sum(axis=1, where=held), held.sum(axis=1, dtype=jnp.float32)
        names = f"{prefix}regret_by_ranking", f"{prefix}regret_by_value"
        return {name: Mean(totals[row], counts[row]) for row, name in enumerate(names)}


class Seen(NamedTuple):
    """Of one game so far."""

    regret: Mean
    picks: Picks | None

    @classmethod
    def new(cls, heads: Sequence[Head]) -> "Seen":
        return cls(Mean.of(where=False), Picks.none(heads, 1))

    def saw(self, part: FinishedGame, with_initial: bool) -> "Seen":
        (total, count), played = self.regret, part.played
        later = part.opening(jnp.arange(played.size)).length > 0
        picks = self.picks and self.picks.among(part, played & (later | with_initial))
        return Seen(Mean(total + part.regret.sum(where=played), count + played.sum()), picks)


class Watch(NamedTuple):
    """Of one worker's iteration so far."""

    drawn: Array  # [K] int32: the serial last drawn from each slot, or 0
    tallies: Tallies
    tops: Picks | None  # with `control.top_states`

    @classmethod
    def new(cls, buffer: Buffer, heads: Sequence[Head], top_states: int) -> "Watch":
        drawn = jnp.zeros_like(buffer.serials)
        return cls(drawn, empty_tallies(*_TALLIES), Picks.none(heads, top_states))

    def drew(self, buffer: Buffer, serial: Array, start: Start) -> "Watch":
        """A game begins, from the entry of that `serial` unless that is 0."""
        restart = serial > 0
        return self._tally(
            prb_opening_length=Mean.of(start.length, restart),
            prb_distinct_per_restart=Mean.of((self.drawn != serial).all(), restart),
        )._replace(drawn=jnp.where(restart & (buffer.serials == serial), serial, self.drawn))

    def saw(self, part: FinishedGame) -> "Watch":
        return self._replace(tops=self.tops and self.tops.among(part, part.played))

    def ended(self, seen: Seen, restarted: Array) -> "Watch":
        picks = seen.picks.tallies(where=~restarted) if seen.picks else {}
        by_chance = Mean.of(seen.regret.total / seen.regret.weight, ~restarted)
        return self._tally(regret_by_chance=by_chance, **picks)

    def offered(
        self, old: Buffer, new: Buffer, priority: Array, played: Array, where: Array
    ) -> "Watch":
        replaced = new.serials != old.serials
        removed = Mean.of(old.priorities.sum(where=replaced), (replaced & old.filled).any())
        return self._tally(
            prb_candidates_played=Mean.of(played, where),
            prb_entry_priority=Mean.of(priority, replaced.any()),
            prb_removal_priority=removed,
        )

    def metrics(self, buffer: Buffer) -> Tallies:
        size, tops = buffer.filled.sum(dtype=jnp.float32), self.tops
        health = {"prb_size": Mean.of(size), "prb_priority": Mean(buffer.priorities.sum(), size)}
        # Until it is full it holds every state, and so has picked none.
        picked = tops.tallies("top_", (tops.scores > -jnp.inf).all()) if tops else {}
        return self.tallies | health | picked

    def _tally(self, **observations: Mean) -> "Watch":
        return self._replace(tallies=tally(self.tallies, **observations))
