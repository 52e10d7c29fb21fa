"""The judge: the network's own search, far deeper than in play, after each legal move."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import batch_limit, run_batched
from rgsc_jax.search.model import follow
from rgsc_jax.settings.schema import Config

BATCH = 256
_DRAWS = 8
"""With chance, a move's value is the mean over this many, which all moves of a position share."""


@dataclass(frozen=True)
class Judge:
    """Every move gets the same search, so one that the policy overlooks is judged as fairly."""

    policy: NetworkPolicy

    @classmethod
    def of(cls, game: Game, trained: Config, simulations: int) -> "Judge":
        policy = NetworkPolicy.of(game, trained, simulations, 0.0, rollout_weight=0.0)
        # A blind spot is often a reply that the policy rules out, so Q must outweigh the prior.
        search = dataclasses.replace(
            policy.config,
            algorithm="gumbel",
            considered_actions=max(2, min(16, simulations // 2)),
            value_scale=2.0,
            rescale_values=False,
            no_repeats=trained.agent == "alphazero",
        )
        return cls(dataclasses.replace(policy, config=search))

    @property
    def draws(self) -> int:
        return _DRAWS if self.policy.agent.game.random_steps else 1

    def __call__(self, weights: Weights, keys: Array, states: State, moves: Array) -> Array:
        """[B] the value of each move, for its mover."""
        game, share = self.policy.agent.game, self.policy.agent.margin_share
        after, reward, discount = follow(game, game.imagined(states, keys), moves, share)
        value = self.policy.judge(weights, keys, after)[1]
        return reward + jnp.where(after.terminated, 0, discount * value)

    def values(
        self, weights: Weights, states: State, asked: np.ndarray, rng: np.random.Generator
    ) -> list[dict[int, float]]:
        """For each of [N] states on the host, the value of each move that [N, A] `asked` marks."""
        rows, moves = (np.repeat(x, self.draws) for x in np.nonzero(asked))
        keys = rng.integers(2**32, size=(len(asked), self.draws, 2), dtype=np.uint32)
        jobs = keys[rows, np.arange(len(rows)) % self.draws], take(states, rows), moves
        limit = batch_limit(self.policy.game_bytes)
        means = in_batches(self, weights, jobs, limit).reshape(-1, self.draws).mean(axis=1)
        found: list[dict[int, float]] = [{} for _ in asked]
        for (row, move), value in zip(np.argwhere(asked).tolist(), means.tolist(), strict=True):
            found[row][move] = round(value, 3)
        return found


def in_batches(function: Callable, params: Any, jobs: tuple, limit: int = BATCH) -> Any:
    """`run_batched` for any number of jobs, with one program."""
    count, size, parts = len(jobs[0]), min(BATCH, limit), []
    for first in range(0, count, size):
        parts.append(run_batched(function, params, *take(jobs, (first + np.arange(size)) % count)))
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)
