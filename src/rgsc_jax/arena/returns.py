"""A player's returns in a one-player game, always from the true initial state."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

from rgsc_jax.arena.player import DevicePlayer, Policy, run_batched
from rgsc_jax.games.solo import SoloGame


class Episodes(NamedTuple):
    returns: np.ndarray  # [B] the plain sum of rewards
    lengths: np.ndarray  # [B]
    cut_short: np.ndarray  # [B] bool


@dataclass(frozen=True)
class ReturnSummary:
    episodes: int
    mean_return: float
    return_low: float  # Student's 95% interval, over episodes
    return_high: float
    mean_length: float
    cut_short: int  # episodes that met a time limit


@dataclass(frozen=True)
class _Rollout:
    game: SoloGame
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
        states = jax.vmap(lambda key: self.game.restore(self.game.begin(key)))(start_keys)
        first = jnp.int32(0), states, jnp.zeros(len(keys))
        _, states, totals = jax.lax.while_loop(going, move, first)
        return totals, states.saved.length, ~states.terminated


def play_episodes(
    game: SoloGame, player: DevicePlayer, count: int, seed: int, time_limit: int
) -> Episodes:
    keys = np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)
    rollout, batch = _Rollout(game, player.policy, time_limit), player.batch_limit
    parts = [
        run_batched(rollout, player.params, keys[start : start + batch])
        for start in range(0, count, batch)
    ]
    return Episodes(*map(np.concatenate, zip(*parts, strict=True)))


def summarise_episodes(episodes: Episodes) -> ReturnSummary:
    returns = episodes.returns.astype(float)
    count, mean = len(returns), float(returns.mean())
    margin = float(stats.t.ppf(0.975, count - 1) * returns.std(ddof=1) / math.sqrt(count))
    length, cut_short = float(episodes.lengths.mean()), int(episodes.cut_short.sum())
    return ReturnSummary(count, mean, mean - margin, mean + margin, length, cut_short)
