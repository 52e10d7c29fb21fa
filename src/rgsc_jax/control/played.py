"""RGSC for MuZero. A latent node is no state to restart from, so candidates are played states."""

from typing import NamedTuple

import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.base.tallies import Mean
from rgsc_jax.control import head_check, prb
from rgsc_jax.control.candidate import entry_at
from rgsc_jax.control.interface import FinishedGame
from rgsc_jax.control.rgsc import Rgsc, RgscState
from rgsc_jax.games.openings import Start, initial_start

_CRITERIA = ("ranking", "regret-value", "played")
"""The values of `control.candidate`, which choose by γ, by g and by R."""


class Digest(NamedTuple):
    """All that is kept of a game's parts so far."""

    serial: Array  # [] int32: the PRB entry that the game started from, or 0
    opening_regret: Array  # []
    candidate: prb.Entry
    tops: Array  # [3] the highest γ, g and R
    top_regrets: Array  # [3] the R where each of those was
    regret: Mean


class PlayedRgsc(Rgsc):
    def new_memo(self) -> Digest:
        tops, regret = jnp.full(3, -jnp.inf, jnp.float32), Mean.of(where=False)
        candidate = prb.blank_entry(initial_start(self.game))
        return Digest(jnp.int32(0), jnp.float32(0), candidate, tops, jnp.zeros(3), regret)

    def look(self, memo: Digest, tree: mctx.Tree, root: Start) -> Digest:
        return memo

    def take_part(
        self, state: RgscState, part: FinishedGame, memo: Digest
    ) -> tuple[RgscState, Digest]:
        assert part.scores is not None
        # To restart at ply 0 is to begin an ordinary game, so that ply is no candidate.
        eligible = part.played & (part.opening(jnp.arange(part.played.size)).length > 0)
        scores = jnp.where(eligible[:, None], jnp.c_[part.scores, part.regret], -jnp.inf)
        plies, better = scores.argmax(axis=0), scores.max(axis=0) > memo.tops
        criterion = _CRITERIA.index(self.config.candidate)
        total, count = memo.regret
        return state._replace(tops=head_check.pool(state.tops, part)), Digest(
            memo.serial,
            jnp.where(count == 0, part.regret[jnp.argmax(part.played)], memo.opening_regret),
            select(better[criterion], entry_at(part, plies[criterion]), memo.candidate),
            jnp.maximum(scores.max(axis=0), memo.tops),
            jnp.where(better, part.regret[plies], memo.top_regrets),
            Mean(total + part.regret.sum(where=part.played), count + part.played.sum()),
        )

    def take_game(self, state: RgscState, game: FinishedGame, memo: Digest) -> RgscState:
        state, memo = self.take_part(state, game, memo)
        regrets = *memo.top_regrets[:2], memo.regret.total / memo.regret.weight
        checks = head_check.as_tallies(regrets, where=memo.serial == 0)
        state = self.update(state, memo.serial, memo.opening_regret, checks)
        return self.offer(state, memo.serial, memo.candidate, memo.candidate.played)
