"""An agent is what search takes for the rules, and what is learnt from replay."""

import functools
from dataclasses import dataclass, field
from typing import Any

from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.control import make_method
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.networks.network import MuZeroNetwork, Network, Weights
from rgsc_jax.networks.own_trunk import trunk_class
from rgsc_jax.search.latent import LatentModel
from rgsc_jax.search.model import Model, TrueRules
from rgsc_jax.settings.schema import Config, LearnerConfig, NetworkConfig
from rgsc_jax.training.losses import Losses, total_loss, unrolled_loss
from rgsc_jax.training.replay import Sample, unpack
from rgsc_jax.training.sequences import read_sequence


@dataclass(frozen=True)
class Agent:
    """AlphaZero: it searches with the true rules, and learns from single positions."""

    game: Game
    network: Network
    margin_share: float = field(default=0.0, kw_only=True)

    def model(self, weights: Weights) -> Model:
        return TrueRules(self.game, self.network.evaluator(weights), self.margin_share)

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        """One item of a batch, from a shard's [R] samples."""
        return unpack(self.game, take(samples, slot), symmetry)

    def loss(
        self, weights: Weights, batch: Any, config: LearnerConfig, frozen: bool
    ) -> tuple[Losses, Weights]:
        """Also the weights with their batch statistics moved on, unless those are `frozen`."""
        if frozen:
            prediction, owners = self.network.predict(weights, batch.observation), None
        else:
            prediction, owners, weights = self.network.predict_training(weights, batch.observation)
        return total_loss(prediction, batch, config, owners), weights


@dataclass(frozen=True)
class MuZero(Agent):
    """It searches with a learnt model, and learns that by unrolling it along stored games."""

    network: MuZeroNetwork
    unroll: int
    discount: float

    def model(self, weights: Weights) -> Model:
        return LatentModel(self.network, weights, self.discount)

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        return read_sequence(self.game, self.unroll, samples, slot, symmetry, key)

    def loss(
        self, weights: Weights, batch: Any, config: LearnerConfig, frozen: bool
    ) -> tuple[Losses, Weights]:
        return unrolled_loss(self.network.module(weights), batch, config), weights


_muzero_network = functools.cache(MuZeroNetwork)


@functools.cache
def _network(game: Game, config: NetworkConfig, heads: bool, trunk: type | None) -> Network:
    """The `trunk` is only in the key: its file may have been edited."""
    return Network(game, config, heads)


def make_agent(config: Config) -> Agent:
    """Equal agents for the same architecture, so that compiled programs are shared."""
    game, heads, muzero = make_game(config.game), make_method(config).regret_heads, config.muzero
    if config.agent == "alphazero":
        network = _network(game, config.network, heads, trunk_class(config.network))
        return Agent(game, network, margin_share=config.learner.margin_share)
    if game.extra_turns:
        raise UsageError(
            f"{game.name} has extra turns, and MuZero's model takes the players to alternate. "
            "Leave out --agent muzero."
        )
    model = _muzero_network(game, config.network, heads, muzero.support)
    return MuZero(game, model, muzero.unroll, muzero.discount)
