"""The network as pure functions of plain dictionaries of arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games.game import Game
from rgsc_jax.networks.heads import HeadShapes, Prediction
from rgsc_jax.networks.layers import Architecture
from rgsc_jax.networks.muzero import MuZeroNet
from rgsc_jax.networks.resnet import ResNet


class Weights(NamedTuple):
    params: dict[str, Any]
    batch_stats: dict[str, Any]  # and any other array that is not learnt


class Network:
    latent_bytes = 0  # what it adds to a node of a search tree

    def __init__(self, game: Game, config: Architecture, heads: HeadShapes = ()) -> None:
        self.game, self._config, self.heads = game, config, heads
        abstract = nnx.eval_shape(lambda: self._build(nnx.Rngs(0)))
        self._graph, weights = nnx.graphdef(abstract), _weights(abstract)
        self.shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), weights)
        # Whose 1×1 features lie side by side, along the last axis of the `features` layer.
        self.readers: tuple[str, ...] = getattr(abstract, "readers", ())

    def init(self, key: Array) -> Weights:
        return _weights(self._build(nnx.Rngs(key)))

    def predict(self, weights: Weights, observation: Array) -> Prediction:
        return self.module(weights)(observation, training=False)

    def evaluator(self, weights: Weights) -> Callable[[Array], Prediction]:
        """`predict` for many calls, with the work that needs only the weights done once."""
        module = self.module(weights)
        module.fold()
        parts = nnx.split(module)
        return lambda observation: nnx.merge(*parts)(observation, training=False)

    def predict_training(
        self, weights: Weights, observation: Array, groups: int = 1
    ) -> tuple[Prediction, Array | None, Weights]:
        """Normalises each of some `groups` of the batch by itself, so that none waits for another.

        Also the owners, and the weights with their statistics moved on.
        """
        if groups > 1:
            parts = observation.reshape(groups, -1, *observation.shape[1:])
            *outputs, moved = jax.vmap(self.predict_training, (None, 0))(weights, parts)
            prediction, owners = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), outputs)
            statistics = jax.tree.map(_moved_on, weights.batch_stats, moved.batch_stats)
            return prediction, owners, weights._replace(batch_stats=statistics)
        module = self.module(weights)
        prediction, owners = module.with_owners(observation, training=True)
        return prediction, owners, _weights(module)

    def module(self, weights: Weights) -> Any:
        return nnx.merge(self._graph, *weights)

    def only_heads(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Changes to the parameters, with all that would reach the policy or value set to zero."""
        kept = {name: changes[name] for name, *_ in self.heads}
        if "features" in changes:  # MuZero's heads share none
            theirs = np.array([name in kept for name in self.readers])
            moved = changes["features"]
            kept["features"] = jax.tree.map(
                lambda x: x * theirs.repeat(x.shape[-1] // len(theirs)), moved
            )
        return jax.tree.map(jnp.zeros_like, changes) | kept

    def graft(self, fresh: Weights, source: "Network", trained: Weights) -> Weights:
        """`fresh`, with all that the `trained` weights also have. The two may differ in heads."""
        known = dict(jax.tree.leaves_with_path(trained))

        def pick(path: Any, new: np.ndarray) -> np.ndarray:
            if path[1].key != "features":
                return known.get(path, new)
            old, parts = (
                dict(zip(names, np.split(x, len(names), axis=-1), strict=True))
                for x, names in ((known[path], source.readers), (new, self.readers))
            )
            return np.concatenate([old.get(name, x) for name, x in parts.items()], axis=-1)

        return jax.tree.map_with_path(pick, fresh)

    def _build(self, rngs: nnx.Rngs) -> nnx.Module:
        return ResNet(self.game, self._config, self.heads, rngs)


class MuZeroNetwork(Network):
    def __init__(self, game: Game, config: Architecture, heads: HeadShapes, support: int) -> None:
        self._support = support
        super().__init__(game, config, heads)
        latent = jax.eval_shape(
            lambda weights, x: self.module(weights).represent(x[None]),
            self.shapes,
            game.shapes.observation,
        )
        self.latent_bytes = size_in_bytes(latent)

    def evaluator(self, weights: Weights) -> Callable[[Array], Prediction]:
        return functools.partial(self.predict, weights)

    def _build(self, rngs: nnx.Rngs) -> MuZeroNet:
        return MuZeroNet(self.game, self._config, self.heads, self._support, rngs)


def _moved_on(old: Array, by_group: Array) -> Array:
    """By the groups' mean change, which leaves a trunk's constants exactly as they are."""
    return old + (by_group - old).mean(axis=0) if jnp.issubdtype(old.dtype, jnp.floating) else old


def _weights(module: nnx.Module) -> Weights:
    return Weights(*(nnx.to_pure_dict(x) for x in nnx.state(module, nnx.Param, ...)))
