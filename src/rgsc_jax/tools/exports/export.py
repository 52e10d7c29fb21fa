"""A network as a file that other programs run: StableHLO or ONNX, with a description in JSON."""

import json
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.game import Game
from rgsc_jax.settings.growth import on_board_of
from rgsc_jax.store.directory import package_versions
from rgsc_jax.store.run import Snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.tools.exports.onnx_export import to_onnx
from rgsc_jax.training.build import make_network

_OUTPUTS = {
    "logits": "one for each action, legal or not. The policy is their softmax over the legal ones",
    "value": "for the player to move",
    "ranking": "RGSC's ranking score",
    "regret": "RGSC's regret value",
}


class Export:
    """The function takes float32 observations, in a batch of any size, and holds its weights."""

    def __init__(self, snapshot: Snapshot, game_name: str) -> None:
        config = on_board_of(snapshot.run.config, game_name)
        # Not every runtime has bfloat16.
        config = replace(config, network=replace(config.network, dtype="float32"))
        self._snapshot, self._network = snapshot, make_network(config)
        self._weights, game = load_weights(snapshot), self._network.game
        self._shape, self._dtype = game.observation_shape, game.shapes.observation.dtype
        self._outputs = ["logits", "value", *(head.name for head in self._network.heads)]

    def description(self) -> dict[str, Any]:
        game = self._network.game
        return {
            "game": game.name,
            "iteration": self._snapshot.iteration,
            "input": {
                "name": "observation",
                "dtype": "float32",
                "shape": ["batch", *self._shape],
                "axes": ["batch", "row from the top", "column", "plane"],
            },
            "planes": _plane_names(game),
            "outputs": {name: _OUTPUTS.get(name, "the method's own") for name in self._outputs},
            "value_scale": game.value_scale(self._snapshot.run.config.learner.margin_share),
            "versions": package_versions(),
            "action_names": list(game.action_names),
        }

    def stablehlo(self) -> bytes:
        """For `jax.export.deserialize`. The result of its `call` is a dict."""

        def run(observation: Array) -> dict[str, Array]:
            return dict(zip(self._outputs, self._run(observation), strict=True))

        shape = (*jax.export.symbolic_shape("batch"), *self._shape)
        export = jax.export.export(jax.jit(run), platforms=("cpu", "cuda", "tpu"))
        return bytes(export(jax.ShapeDtypeStruct(shape, jnp.float32)).serialize())

    def onnx(self) -> bytes:
        # Sparse planes, in which no cell holds the stones of both sides.
        plane = np.random.default_rng(0).integers(4, size=(5, *self._shape[:2], 1))
        sample = (plane == np.arange(self._shape[2]) % 3).astype(np.float32)
        with jax.default_device(jax.devices("cpu")[0]):  # where float32 is not rounded further
            model = to_onnx(self._run, sample, "observation", self._outputs)
        model.metadata_props.add(key="description", value=json.dumps(self.description()))
        return model.SerializeToString()

    def _run(self, observation: Array) -> tuple[Array, ...]:
        planes = observation.astype(self._dtype)
        weights = jax.tree.map(jnp.asarray, self._weights)
        found = self._network.predict(weights, planes)
        return found.logits, found.value, *(found.heads[name] for name in self._outputs[2:])


def _plane_names(game: Game) -> list[str]:
    count = game.observation_shape[2]
    named = game.plane_names[:count] if game.has_grid and count > 1 else ()
    return [*named, *(f"plane {x} of the game's observation" for x in range(len(named), count))]
