"""An agent defines the model that search uses, the samples that it learns from, and its loss."""

from dataclasses import dataclass, field
from typing import Any

from jax import Array

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import Game
from rgsc_jax.learn.losses import Losses, Objective
from rgsc_jax.learn.networks.network import MuZeroNetwork, Network, Weights
from rgsc_jax.learn.replay import Sample, unpack
from rgsc_jax.learn.search.latent import LatentModel
from rgsc_jax.learn.search.model import Model, TrueRules
from rgsc_jax.learn.sequences import read_sequence


@dataclass(frozen=True)
class Agent:
    """AlphaZero: it searches with the true rules, and learns from single positions."""

    game: Game
    network: Network
    discount: float = 1.0
    margin_share: float = 0.0

    def model(self, weights: Weights) -> Model:
        return TrueRules(
            self.game, self.network.evaluator(weights), self.margin_share, self.discount
        )

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        """One item of a batch, from a shard's [R] samples."""
        return unpack(self.game, take(samples, slot), symmetry)

    def loss(
        self, weights: Weights, batch: Any, objective: Objective, frozen: bool
    ) -> tuple[Losses, Weights]:
        """Also the weights with their batch statistics moved on, unless those are `frozen`."""
        if frozen:
            prediction, owners = self.network.predict(weights, batch.observation), None
        else:
            prediction, owners, weights = self.network.predict_training(weights, batch.observation)
        unit = None if self.game.has_bounded_value else self.game.reward_unit
        return objective.of_positions(prediction, batch, owners, unit), weights


@dataclass(frozen=True)
class MuZero(Agent):
    """It searches with a learnt model, and learns that by unrolling it along stored games."""

    network: MuZeroNetwork
    unroll: int = field(kw_only=True)

    def model(self, weights: Weights) -> Model:
        return LatentModel(self.network, weights, self.discount)

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        return read_sequence(self.game, self.unroll, samples, slot, symmetry, key)

    def loss(
        self, weights: Weights, batch: Any, objective: Objective, frozen: bool
    ) -> tuple[Losses, Weights]:
        return objective.of_sequences(self.network.module(weights), batch), weights
