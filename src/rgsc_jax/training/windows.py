"""An episode with chance may be of any length, so its lane holds only a window of the latest plies.

A ply's return looks n plies ahead, and its regret a horizon further. When the window is full, the
plies that have all of that behind them leave as a part of the game, and the rest stay.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import Mean, Tallies, Tree, fold_where, put, put_each, take
from rgsc_jax.core.returns import mixed_returns, n_step_returns
from rgsc_jax.games.contract import RuleCheck
from rgsc_jax.games.rules import HeldState
from rgsc_jax.search.search import SearchResult
from rgsc_jax.training.lanes import Lane, Ply, Scored, Writer
from rgsc_jax.training.log import Endings
from rgsc_jax.training.replay import Link


class Account(NamedTuple):
    held: Array  # [] int32: the latest plies, which have not left yet
    total: Array  # [] the rewards since this game took over


@dataclass(frozen=True, kw_only=True)
class WindowWriter(Writer):
    """Ply t of an episode is at t modulo the window's size."""

    part: int  # the plies that leave a full window
    n_step: int
    discount: float
    time_limit: int

    @property
    def tallies(self) -> tuple[str, ...]:
        results = ("return",) if self.game.solo else ("black_score", "draws")
        return "game_length", "start_ply", *results, "cut_short", "regret"

    def new(self, memo: Any, key: Array) -> Lane:
        return super().new(memo, key)._replace(account=_new_account())

    def record(self, lane: Lane, state: HeldState, result: SearchResult, after: HeldState) -> Lane:
        reward = self.game.outcomes(after, self.margin_share)[0]
        action = result.action.astype(jnp.int16)
        ply = self._ply(state, result)._replace(saved=lane.line, action=action, reward=reward)
        return lane._replace(
            line=after.saved,
            plies=put(lane.plies, lane.line.length % self.size, ply),
            account=Account(lane.account.held + 1, lane.account.total + reward),
        )

    def over(self, lane: Lane, state: HeldState) -> Array:
        # The limit counts from the restart, or an opening near it would last a few plies.
        timed_out = lane.line.length - lane.first_ply >= self.time_limit
        return super().over(lane, state) | state.truncated | timed_out

    def release_parts(
        self, lanes: Lane, ended: Array, release: Callable, workers: Tree, states: HeldState
    ) -> Tree:
        return fold_where((lanes.account.held == self.size) & ~ended, release, workers, states)

    def score(self, lane: Lane, final: HeldState) -> Scored:
        """The plies that leave: all if the episode is over, and otherwise the oldest part."""
        held, index = lane.account.held, jnp.arange(self.size)
        plies: Any = take(lane.plies, (lane.line.length - held + index) % self.size)
        signs, ends = 1 - 2 * plies.player, jnp.full(self.size, final.terminated)
        ahead = signs * plies.action_value, held - 1 - index, ends, self.n_step, self.discount
        own = plies.reward  # player 0's
        if self.outcome_margin != self.margin_share:  # which only the last reward has in it
            own = own.at[held - 1].set(self.game.outcomes(final, self.outcome_margin)[0])
        target = n_step_returns(plies.reward, *ahead)
        if self.td_lambda < 1:
            target = mixed_returns(plies.reward, *ahead, self.td_lambda)
        leaving = jnp.where(self.over(lane, final), held, self.part)
        link = Link(plies.action, plies.reward, plies.action_value, leaving - 1 - index, ends)
        values = signs * n_step_returns(own, *ahead), signs * target
        return self._scored(plies, link, index < held, index < leaving, *values)

    def make_room(self, lanes: Lane, index: Array, memo: Any) -> Lane:
        account = lanes.account._replace(held=lanes.account.held.at[index].add(-self.part))
        return super().make_room(lanes, index, memo)._replace(account=account)

    def results(self, lane: Lane, final: HeldState) -> Tallies:
        total = {"return": Mean.of(lane.account.total, where=lane.first_ply == 0)}
        results = self._lengths(lane) | total if self.game.solo else super().results(lane, final)
        return results | {"cut_short": Mean.of(~final.terminated)}

    def note_ending(self, lane: Lane, before: HeldState, after: HeldState, ended: Array) -> Endings:
        rule_check = RuleCheck.of(self.game, after, lane.line.length)
        return Endings(jnp.where(ended, lane.first_ply, -1), before.terminated, None, rule_check)

    def restart(self, lanes: Lane, index: Array, start: Any, memo: Any, rival: Any) -> Lane:
        lanes = super().restart(lanes, index, start, memo, rival)
        return lanes._replace(account=put_each(lanes.account, index, _new_account()))

    def blank_ply(self) -> Ply:
        saved = self.game.initial_start()
        return super().blank_ply()._replace(saved=saved, action=jnp.int16(0), reward=jnp.float32(0))


def _new_account() -> Account:
    return Account(jnp.int32(0), jnp.float32(0))
