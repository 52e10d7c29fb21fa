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

from rgsc_jax.base.mesh import SHARDED, per_device
from rgsc_jax.base.pytrees import take
from rgsc_jax.networks.network import Weights
from rgsc_jax.training.agents import Agent, Objective
from rgsc_jax.training.replay import Replay, draw

_ADAM_RMS = 0.2
"""The usual size of Adam's steps. Muon's are scaled to it, so that one rate serves both."""


@dataclass(frozen=True)
class Optimizer:
    name: str
    momentum: float
    weight_decay: float
    muon_dense: bool = False

    def at(self, rate: Any = 1.0) -> optax.GradientTransformation:
        """Its state does not depend on the learning `rate`, which may be traced."""
        decay = self.weight_decay
        if self.name == "adam":
            return optax.adamw(rate, weight_decay=decay)
        if self.name == "muon":
            return optax.contrib.muon(
                rate,
                beta=self.momentum,
                weight_decay=decay,
                adam_weight_decay=decay,
                muon_weight_dimension_numbers=self._matrices,
                consistent_rms=_ADAM_RMS,
            )
        return optax.chain(optax.add_decayed_weights(decay), optax.sgd(rate, self.momentum))

    def _matrices(self, params: Any) -> Any:
        """Muon's share: the trunk's kernels, and with `muon_dense` the hidden dense layers. Adam's
        steps add up over their pooled inputs, which are all positive, until a head's units die."""

        def matrix(path: Any, x: Any) -> Any:
            dense = self.muon_dense and x.ndim == 2 and path[-2].key in ("hidden", "overview")
            # In a game of one cell the trunk's kernels are 1×1, as those of the heads are.
            taken = dense or (x.ndim == 4 and (x.shape[0] > 1 or path[0].key in ("stem", "blocks")))
            return optax.contrib.MuonDimensionNumbers(range(x.ndim - 1), -1) if taken else None

        return jax.tree.map_with_path(matrix, params)


def cooled(cooldown: float, step: int, steps: int) -> float:
    """The share of the learning rate at a step, from 1: all of it, and then a line towards 0."""
    return min(1.0, (steps - step + 1) / (cooldown * steps + 1))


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
    objective: Objective
    optimizer: Optimizer
    batch_size: int
    norm_groups: int  # the parts of a batch that the batch norms take each by itself
    averaging: float
    mesh: Mesh
    heads_only: bool = False
    """Whether all but the method's heads is frozen, the batch norms' statistics included."""

    def init(self, key: Array) -> LearnerState:
        weights_key, key = jax.random.split(key)
        weights = self.agent.network.init(weights_key)
        optimizer = self.optimizer.at().init(weights.params)
        return LearnerState(weights, optimizer, key, weights if self.averaging else None)

    def update(
        self, state: LearnerState, replay: Replay, rate: Array
    ) -> tuple[LearnerState, dict[str, Array]]:
        """The learning `rate` is an argument, so that one program serves any rate and schedule."""
        key, batch_key = jax.random.split(state.key)
        batch = self.draw_batch(replay, batch_key)

        def loss(params: dict[str, Any]) -> tuple[Array, tuple[dict[str, Array], Weights]]:
            weights = state.weights._replace(params=params)
            groups = None if self.heads_only else self.norm_groups
            (total, metrics), weights = self.agent.loss(weights, batch, self.objective, groups)
            return total, (metrics, weights)

        params = state.weights.params
        gradients, (metrics, weights) = jax.grad(loss, has_aux=True)(params)
        changes, optimizer = self.optimizer.at(rate).update(gradients, state.optimizer, params)
        changes = self.agent.network.only_heads(changes) if self.heads_only else changes
        weights = weights._replace(params=optax.apply_updates(params, changes))
        share = 1 / (1 + self.averaging)
        average = state.average and optax.incremental_update(weights, state.average, share)
        return LearnerState(weights, optimizer, key, average), metrics

    def draw_batch(self, replay: Replay, key: Array) -> Any:
        """An equal share from each worker, to within one sample, whatever the devices."""
        size, workers = self.batch_size, len(replay.rings.size)
        share = math.ceil(size / workers)
        draw_share = functools.partial(draw, self.agent.game, self.agent.read, share)
        draw_shares = per_device(self.mesh, draw_share, SHARDED, SHARDED)
        batch = draw_shares(replay, jax.random.split(key, workers))
        if size == share * workers:
            return batch
        batch = take(batch, np.arange(share * workers).reshape(workers, share).T.ravel()[:size])
        # Left to itself, the compiler would give every device the whole batch.
        return jax.lax.with_sharding_constraint(batch, jax.NamedSharding(self.mesh, SHARDED))
