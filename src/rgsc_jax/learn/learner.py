"""One gradient update on the global batch. The compiler adds the collectives."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh

from rgsc_jax.base.pytrees import take
from rgsc_jax.learn.agents import Agent
from rgsc_jax.learn.losses import Objective
from rgsc_jax.learn.mesh import SHARDED, per_device
from rgsc_jax.learn.networks.network import Weights
from rgsc_jax.learn.optimizer import make_optimizer
from rgsc_jax.learn.replay import Replay, draw
from rgsc_jax.settings.schema import LearnerConfig


class LearnerState(NamedTuple):
    """The same on every device."""

    weights: Weights
    optimizer: optax.OptState
    key: Array  # [2]
    average: Weights | None = None  # with `learner.averaging`

    @property
    def playing(self) -> Weights:
        """The weights that self-play and snapshots have."""
        return self.average or self.weights


@dataclass(frozen=True)
class Learner:
    agent: Agent
    config: LearnerConfig
    objective: Objective
    mesh: Mesh
    heads_only: bool = False
    """Whether all but the method's heads is frozen, the batch norms' statistics included."""

    def init(self, key: Array) -> LearnerState:
        weights_key, key = jax.random.split(key)
        weights = self.agent.network.init(weights_key)
        optimizer = make_optimizer(self.config).init(weights.params)
        return LearnerState(weights, optimizer, key, weights if self.config.averaging else None)

    def update(
        self, state: LearnerState, replay: Replay, rate: Array
    ) -> tuple[LearnerState, dict[str, Array]]:
        """The learning `rate` is an argument, so that one program serves any rate and schedule."""
        key, batch_key = jax.random.split(state.key)
        batch = self.draw_batch(replay, batch_key)

        def loss(params: dict[str, Any]) -> tuple[Array, tuple[dict[str, Array], Weights]]:
            weights = state.weights._replace(params=params)
            (total, metrics), weights = self.agent.loss(
                weights, batch, self.objective, self.heads_only
            )
            return total, (metrics, weights)

        params = state.weights.params
        gradients, (metrics, weights) = jax.grad(loss, has_aux=True)(params)
        changes, optimizer = make_optimizer(self.config, rate).update(
            gradients, state.optimizer, params
        )
        changes = self.agent.network.only_heads(changes) if self.heads_only else changes
        weights = weights._replace(params=optax.apply_updates(params, changes))
        share = 1 / (1 + self.config.averaging)
        average = state.average and optax.incremental_update(weights, state.average, share)
        return LearnerState(weights, optimizer, key, average), metrics

    def draw_batch(self, replay: Replay, key: Array) -> Any:
        """An equal share from each worker, to within one sample, whatever the devices."""
        size, workers = self.config.batch_size, len(replay.rings.size)
        share = math.ceil(size / workers)
        draw_share = functools.partial(draw, self.agent.game, self.agent.read, share)
        draw_shares = per_device(self.mesh, draw_share, SHARDED, SHARDED)
        batch = draw_shares(replay, jax.random.split(key, workers))
        if size == share * workers:
            return batch
        batch = take(batch, np.arange(share * workers).reshape(workers, share).T.ravel()[:size])
        # Left to itself, the compiler would give every device the whole batch.
        return jax.lax.with_sharding_constraint(batch, jax.NamedSharding(self.mesh, SHARDED))
