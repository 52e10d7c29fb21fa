"""An agent defines the model that search uses, the samples that it learns from, and its loss."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from rgsc_jax.base.mesh import gather_at_once
from rgsc_jax.base.pytrees import take
from rgsc_jax.core import losses
from rgsc_jax.games.game import Game
from rgsc_jax.methods.checked import CheckedMethod
from rgsc_jax.networks.heads import Prediction, relative_error
from rgsc_jax.networks.layers import flat
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.search.model import Model, TrueRules
from rgsc_jax.training.replay import Batch, Sample, unpack

Losses = tuple[Array, dict[str, Array]]  # the weighted sum of the losses, and the metrics to log
Pairs = dict[str, tuple[Array, Array]]
"""By a head's name, its outputs for a batch and their targets."""


@dataclass(frozen=True)
class Objective:
    """How the losses add up."""

    method: CheckedMethod
    ranking_group: int
    value_weight: float = 1.0
    owner_weight: float = 1.0
    reward_weight: float = 1.0
    mesh: Mesh | None = None

    def of_positions(
        self, prediction: Prediction, batch: Batch, owners: Array | None, unit: float | None = None
    ) -> Losses:
        """AlphaZero's. With one player the value is unbounded, and has a `unit`."""
        pairs = {"value": (prediction.value, batch.outcome)}
        if owners is not None and batch.owners is not None:
            known = batch.owners.any(axis=1, keepdims=True)  # not in a record that stops early
            pairs["owner"] = owners * known, batch.owners
        pairs, heads, varied = self.gathered(pairs, prediction, batch, batch.action)
        terms = {"policy": losses.policy_loss(prediction.logits, batch.legal, batch.policy)}
        terms |= {name: losses.squared_error(*pair) for name, pair in pairs.items()}
        stalls = {name: is_stalled(*pair, tanh=not unit) for name, pair in pairs.items()}
        if unit:
            terms["value"] = relative_error(*pairs["value"], unit, clipped=batch.tails is None)
        if batch.tails is not None and prediction.tails is not None:
            means, shares = batch.tails.swapaxes(0, 1)
            terms["tails"] = (shares * (prediction.tails - means) ** 2).sum(axis=1).mean()
        return self.total(terms, stalls, heads, varied)

    def gathered(
        self, pairs: Pairs, prediction: Prediction, batch: Any, action: Array | None
    ) -> tuple[Pairs, Pairs, Array]:
        """Those pairs and the method's heads', whole on every device, and whether the batch has
        more than one position. `action` is the move played.

        They are small, and each sort or spread of a shared-out batch would be a wait of its own.
        """
        heads = {}
        for head in self.method.heads:
            outputs = prediction.heads[head.name]
            outputs = jax.vmap(take)(outputs, action) if head.per_move else outputs
            heads[head.name] = outputs, batch.targets[head.name]
        planes = flat(batch.observation)
        found = pairs, heads, (planes * jnp.arange(1.0, planes.shape[1] + 1)).sum(axis=1)
        pairs, heads, marks = gather_at_once(self.mesh, found) if self.mesh else found
        return pairs, heads, marks.max() > marks.min()

    def total(
        self, terms: dict[str, Array], stalls: dict[str, Array], heads: Pairs, varied: Array
    ) -> Losses:
        """With the losses of the method's heads."""
        metrics, weights = {}, {"policy": 1.0, "value": self.value_weight} | self.method.weights
        weights |= {"owner": self.owner_weight, "reward": self.reward_weight, "tails": 1.0}
        for head in self.method.heads:
            loss, pair = functools.partial(self.method.head_loss, head), heads[head.name]
            stalls[head.name] = is_stalled(*pair)
            if head.in_sets:
                sets = losses.dealt_sets(*pair, self.ranking_group)
                terms[head.name] = jax.vmap(loss)(*sets).mean()
                # The ranking loss never stops rewarding a wider spread, so it is worth watching.
                metrics[f"{head.name}_spread"] = pair[0].std()
            else:
                terms[head.name] = loss(*pair)
        metrics |= {f"loss_{name}": x for name, x in terms.items()}
        metrics |= {f"stalled_{name}": x & varied for name, x in stalls.items()}
        return jnp.stack([weights[name] * x for name, x in terms.items()]).sum(), metrics


def is_stalled(outputs: Array, targets: Array, tanh: bool = False) -> Array:
    """Whether a batch's outputs are all alike, or sit at a tanh's ±1 and are mostly wrong."""
    alike = outputs.std() < 1e-3 * targets.std()
    saturated = (jnp.abs(outputs) > 0.99).mean() > 0.9
    return alike | (tanh & saturated & (jnp.mean((outputs - targets) ** 2) > targets.var()))


@dataclass(frozen=True)
class Agent:
    """AlphaZero: it searches with the true rules, and learns from single positions."""

    game: Game
    network: Network
    discount: float = 1.0
    margin_share: float = 0.0

    def model(self, weights: Weights) -> Model:
        evaluate = self.network.evaluator(weights)
        return TrueRules(self.game, evaluate, self.margin_share, self.discount)

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        """One item of a batch, from a shard's [R] samples."""
        return unpack(self.game, take(samples, slot), symmetry)

    def loss(
        self, weights: Weights, batch: Any, objective: Objective, groups: int | None
    ) -> tuple[Losses, Weights]:
        """Also the weights with the statistics of the batch's `groups`. With None they are kept."""
        network, planes = self.network, batch.observation
        if groups is None:
            prediction, owners = network.predict(weights, planes), None
        else:
            prediction, owners, weights = network.predict_training(weights, planes, groups)
        unit = None if self.game.has_bounded_value else self.game.reward_unit
        return objective.of_positions(prediction, batch, owners, unit), weights
