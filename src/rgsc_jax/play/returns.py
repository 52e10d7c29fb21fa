"""A player's returns in a one-player game, always from the true initial state."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.game import Game
from rgsc_jax.play.players.player import DevicePlayer, Policy, run_batched
from rgsc_jax.play.student import student_margin


class Episodes(NamedTuple):
    returns: np.ndarray  # [B] the plain sum of rewards
    lengths: np.ndarray  # [B]
    cut_short: np.ndarray  # [B] bool


@dataclass(frozen=True)
class ReturnSummary:
    episodes: int
    mean_return: float
    return_low: float | None  # Student's 95% interval over episodes, unless all were equal
    return_high: float | None
    mean_length: float
    cut_short: int  # episodes that met a time limit

    @property
    def margin(self) -> float:
        return 0.0 if self.return_low is None else self.mean_return - self.return_low


@dataclass(frozen=True)
class _Rollout:
    game: Game
    policy: Policy
    time_limit: int

    def __call__(self, params: Any, keys: Array) -> tuple[Array, ...]:
        def going(carry: tuple[Array, Any, Array]) -> Array:
            ply, states, _ = carry
            return (ply < self.time_limit) & ~(states.terminated | states.truncated).all()

        def move(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
            ply, states, totals = carry
            ply_keys = jax.vmap(jax.random.fold_in, (0, None))(move_keys, ply)
            states = self.game.step_batch(states, self.policy(params, ply_keys, states))
            return ply + 1, states, totals + states.rewards[:, 0]

        start_keys, move_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
        states = jax.vmap(self.game.draw_initial)(start_keys)
        first = jnp.int32(0), states, jnp.zeros(len(keys))
        _, states, totals = jax.lax.while_loop(going, move, first)
        return totals, states.saved.length, ~states.terminated


def play_episodes(
    game: Game, player: DevicePlayer, count: int, seed: int, time_limit: int
) -> Episodes:
    keys = np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)
    rollout = _Rollout(game, player.policy, min(time_limit, game.max_plies))
    batch = player.batch_limit
    batches = (keys[start : start + batch] for start in range(0, count, batch))
    parts = [run_batched(rollout, player.params, x) for x in batches]
    return Episodes(*map(np.concatenate, zip(*parts, strict=True)))


def summarise_episodes(episodes: Episodes) -> ReturnSummary:
    returns = episodes.returns.astype(float)
    count, mean = len(returns), float(returns.mean())
    margin = student_margin(returns.var(ddof=1) / count, count - 1)
    length, cut_short = float(episodes.lengths.mean()), int(episodes.cut_short.sum())
    low, high = (mean - margin, mean + margin) if np.ptp(returns) else (None, None)
    return ReturnSummary(count, mean, low, high, length, cut_short)
