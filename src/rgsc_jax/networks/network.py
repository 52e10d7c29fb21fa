"""The network as pure functions of plain dictionaries of arrays."""

from typing import Any, NamedTuple

from flax import nnx
from jax import Array

from rgsc_jax.games.game import Game
from rgsc_jax.networks.resnet import Prediction, ResNet
from rgsc_jax.settings.schema import NetworkConfig


class Weights(NamedTuple):
    params: dict[str, Any]
    batch_stats: dict[str, Any]


class Network:
    def __init__(self, game: Game, config: NetworkConfig, regret_heads: bool) -> None:
        self._build = lambda key: ResNet(game, config, regret_heads, nnx.Rngs(key))
        abstract = nnx.eval_shape(lambda: self._build(0))
        self._graph = nnx.graphdef(abstract)
        self.shapes = _weights(abstract)

    def init(self, key: Array) -> Weights:
        return _weights(self._build(key))

    def predict(self, weights: Weights, observation: Array) -> Prediction:
        return self._model(weights)(observation, training=False)

    def predict_training(self, weights: Weights, observation: Array) -> tuple[Prediction, Weights]:
        """Normalises by the batch, and also returns the weights with their statistics moved on."""
        model = self._model(weights)
        return model(observation, training=True), _weights(model)

    def _model(self, weights: Weights) -> ResNet:
        return nnx.merge(self._graph, *weights)


def _weights(model: ResNet) -> Weights:
    return Weights(*(nnx.to_pure_dict(x) for x in nnx.state(model, nnx.Param, nnx.BatchStat)))
