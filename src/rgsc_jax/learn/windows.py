"""An episode with chance may be of any length, so its lane holds only a window of the latest plies.

A ply's return looks n plies ahead, and its regret a horizon further. When the window is full, the
plies that have all of that behind them leave as a part of the game, and the rest stay.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import Tree, fold_where, put, put_each, take
from rgsc_jax.base.tallies import Mean, Tallies
from rgsc_jax.core.returns import mixed_returns, n_step_returns
from rgsc_jax.games.chance import HeldState
from rgsc_jax.games.contract import RuleCheck
from rgsc_jax.games.game import Game
from rgsc_jax.learn.endings import Endings
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.methods.interface import FinishedGame
from rgsc_jax.learn.replay import Link, Sample
from rgsc_jax.learn.search.search import SearchResult
from rgsc_jax.learn.trajectories import Lane, Ply, Scored, TrajectoryWriter
from rgsc_jax.settings.schema import Config


class Account(NamedTuple):
    held: Array  # [] int32: the latest plies, which have not left yet
    total: Array  # [] the rewards since this game took over


class WindowWriter(TrajectoryWriter):
    """Ply t of an episode is at t modulo the window's size."""

    def __init__(self, game: Game, config: Config, method: CheckedMethod) -> None:
        super().__init__(game, config, method)
        self._config, self._discount = config.muzero, config.discount
        self._owned = False  # most plies leave before the end is known
        self._limit = min(config.selfplay.time_limit, game.max_plies)
        results = ("return",) if game.solo else ("black_score", "draws")
        self.tallies = ("game_length", "start_ply", *results, "cut_short", "regret")
        self.size = config.muzero.window
        self._part = self.size - config.muzero.lookahead

    def new(self, memo: Any, key: Array) -> Lane:
        return super().new(memo, key)._replace(account=_new_account())

    def record(self, lane: Lane, state: HeldState, result: SearchResult, after: HeldState) -> Lane:
        reward = self.game.outcomes(after, self._targets.margin_share)[0]
        ply = self._ply(state, result)._replace(
            saved=lane.line, action=result.action.astype(jnp.int16), reward=reward
        )
        return lane._replace(
            line=after.saved,
            plies=put(lane.plies, lane.line.length % self.size, ply),
            account=Account(lane.account.held + 1, lane.account.total + reward),
        )

    def over(self, lane: Lane, state: HeldState) -> Array:
        # The limit counts from the restart, or an opening near it would last a few plies.
        timed_out = lane.line.length - lane.first_ply >= self._limit
        return super().over(lane, state) | state.truncated | timed_out

    def release_parts(
        self, lanes: Lane, ended: Array, release: Callable, workers: Tree, states: HeldState
    ) -> Tree:
        return fold_where((lanes.account.held == self.size) & ~ended, release, workers, states)

    def score(self, lane: Lane, final: HeldState) -> Scored:
        """The plies that leave: all if the episode is over, and otherwise the oldest part."""
        config, held, index = self._config, lane.account.held, jnp.arange(self.size)
        plies: Any = take(lane.plies, (lane.line.length - held + index) % self.size)
        value, ends = plies.action_value, jnp.full(self.size, final.terminated)
        signs = 1 - 2 * plies.player  # rewards are player 0's
        ahead = plies.reward, signs * value, held - 1 - index, ends, config.n_step, self._discount
        returns = signs * n_step_returns(*ahead)
        td_lambda = self._targets.td_lambda
        values = returns if td_lambda == 1 else signs * mixed_returns(*ahead, td_lambda)
        leaving = jnp.where(self.over(lane, final), held, self._part)
        played = index < leaving
        regrets, targets, faults = self.method.score(plies.scored(index < held, returns))
        regrets = jnp.where(played, regrets, 0.0)
        part = FinishedGame(
            plies.action, played, plies.position_key, regrets, plies.heads, plies.saved
        )
        link = Link(plies.action, plies.reward, value, leaving - 1 - index, ends)
        return Scored(
            part, Sample(plies.position, values, targets, link if self._unrolled else None), faults
        )

    def make_room(self, lanes: Lane, index: Array, memo: Any) -> Lane:
        account = lanes.account._replace(held=lanes.account.held.at[index].add(-self._part))
        return super().make_room(lanes, index, memo)._replace(account=account)

    def results(self, lane: Lane, final: HeldState) -> Tallies:
        total = {"return": Mean.of(lane.account.total, where=lane.first_ply == 0)}
        results = self._lengths(lane) | total if self.game.solo else super().results(lane, final)
        return results | {"cut_short": Mean.of(~final.terminated)}

    def note_ending(self, lane: Lane, before: HeldState, after: HeldState, ended: Array) -> Endings:
        rule_check = RuleCheck.of(self.game, after, lane.line.length)
        return Endings(jnp.where(ended, lane.first_ply, -1), before.terminated, None, rule_check)

    def restart(self, lanes: Lane, index: Array, start: Any, memo: Any) -> Lane:
        lanes = super().restart(lanes, index, start, memo)
        return lanes._replace(account=put_each(lanes.account, index, _new_account()))

    def blank_ply(self) -> Ply:
        saved = self.game.initial_start()
        return super().blank_ply()._replace(saved=saved, action=jnp.int16(0), reward=jnp.float32(0))


def _new_account() -> Account:
    return Account(jnp.int32(0), jnp.float32(0))
