"""MuZero's representation, dynamics and prediction networks (Schrittwieser et al., 2020).

A latent state is [B, h, w, channels]: the board's own grid, or a coarser one in a one-player game.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from rgsc_jax.games.game import Game
from rgsc_jax.networks.heads import HeadShapes, Prediction, attach, bounded, expectation
from rgsc_jax.networks.layers import Architecture, ResidualBlock, flat, peak, pooled

_HEAD_CHANNELS, _ACTION_PLANES = 4, 4


class Outputs(NamedTuple):
    prediction: Prediction
    value_logits: Array | None  # [B, bins] where returns are unbounded


class ConvLayerNorm(nnx.Module):
    """Not a batch norm: each unrolled step has statistics of its own, and search mixes them."""

    def __init__(
        self, inputs: int, outputs: int, width: int, dtype: Any, rngs: nnx.Rngs, stride: int = 1
    ) -> None:
        self.conv = nnx.Conv(
            inputs, outputs, (width, width), stride, use_bias=False, dtype=dtype, rngs=rngs
        )
        self.norm = nnx.LayerNorm(outputs, reduction_axes=(1, 2, 3), dtype=dtype, rngs=rngs)

    def __call__(self, x: Array, training: bool = False) -> Array:
        return self.norm(self.conv(x))


class Tower(nnx.Module):
    """Residual blocks, whose output is stretched to span 0 to 1."""

    def __init__(self, config: Architecture, rngs: nnx.Rngs) -> None:
        channels, dtype = config.channels, jnp.dtype(config.dtype)
        tower = (ResidualBlock(channels, dtype, rngs, ConvLayerNorm) for _ in range(config.blocks))
        self.blocks = nnx.List(list(tower))

    def __call__(self, x: Array) -> Array:
        for block in self.blocks:
            x = block(x, training=False)
        # After a ReLU the least is 0 already.
        return x / (peak(x, (1, 2, 3))[:, None, None, None] + 1e-5)


class DenseHead(nnx.Module):
    def __init__(
        self, cells: int, width: int, outputs: int, config: Architecture, rngs: nnx.Rngs
    ) -> None:
        channels, dtype, self.pooling = config.channels, jnp.dtype(config.dtype), config.pooling
        inputs = cells * width + 2 * channels * config.pooling
        self.features = nnx.Linear(channels, width, dtype=dtype, rngs=rngs)
        self.hidden = nnx.Linear(inputs, config.hidden, dtype=dtype, rngs=rngs)
        # Zeros, so that an untrained value is 0 and not a draw from the whole support.
        self.output = nnx.Linear(
            config.hidden, outputs, dtype=jnp.float32, kernel_init=nnx.initializers.zeros, rngs=rngs
        )

    def __call__(self, latent: Array) -> Array:
        parts = [flat(self.features(latent))]
        parts += pooled(latent) if self.pooling else []
        return self.output(nnx.relu(self.hidden(jnp.concatenate(parts, axis=1))))


class MuZeroNet(nnx.Module):
    def __init__(
        self, game: Game, config: Architecture, heads: HeadShapes, support: int, rngs: nnx.Rngs
    ) -> None:
        self.dtype = dtype = jnp.dtype(config.dtype)
        self.unbounded = not game.has_bounded_value
        self.head_shapes, self.stable = heads, config.stable_heads
        stride = game.stride
        channels, bins = config.channels, 2 * support + 1
        cells = math.prod(math.ceil(side / stride) for side in game.board_shape)
        self.placements = cells * game.cell_actions
        others = game.num_actions - self.placements
        width = _HEAD_CHANNELS if game.has_grid else channels

        def head(outputs: int) -> DenseHead:
            return DenseHead(cells, width, outputs, config, rngs)

        planes = game.observation_shape[-1]
        self.stem = ConvLayerNorm(planes, channels, stride + 2, dtype, rngs, stride)
        self.representation = Tower(config, rngs)

        start = nnx.initializers.normal(0.5)
        self.actions = nnx.Embed(
            others + 1, cells * _ACTION_PLANES, embedding_init=start, rngs=rngs
        )
        self.join = ConvLayerNorm(channels + _ACTION_PLANES, channels, 3, dtype, rngs)
        self.dynamics = Tower(config, rngs)
        self.reward = head(bins) if self.unbounded else None

        self.cells = nnx.Linear(channels, 1, dtype=dtype, rngs=rngs) if self.placements else None
        self.others = head(others) if others else None
        self.value = head(bins if self.unbounded else 1)
        attach(self, [(x.name, head(game.num_actions if x.per_move else 1)) for x in heads])

    def __call__(self, observation: Array, training: bool) -> Prediction:
        return self.predict(self.represent(observation)).prediction

    def represent(self, observation: Array) -> Array:
        """h: the latent states of [B, H, W, C] observations."""
        return self.representation(nnx.relu(self.stem(observation.astype(self.dtype))))

    def advance(self, latent: Array, action: Array) -> Array:
        """g: the latent states after [B] actions."""
        # A placement is a mark on its cell. Each other action has learnt planes.
        row = jnp.maximum(action - self.placements + 1, 0)
        planes = self.actions(row).reshape(len(latent), -1, _ACTION_PLANES)
        if self.placements:
            marks = jax.nn.one_hot(action, self.placements)[..., None]
            planes = jnp.where(row[:, None, None] > 0, planes, marks)
        planes = planes.reshape(*latent.shape[:3], -1).astype(self.dtype)
        return self.dynamics(nnx.relu(latent + self.join(jnp.concatenate([latent, planes], -1))))

    def reward_logits(self, latent: Array) -> Array | None:
        """[B, bins] for the action that led here. A board game's result is in its value."""
        return self.reward(latent) if self.reward else None

    def predict(self, latent: Array) -> Outputs:
        """f: the policy, the value, and the method's heads."""
        parts = [flat(self.cells(latent))] if self.cells else []
        parts += [self.others(latent)] if self.others else []
        logits, output = jnp.concatenate(parts, axis=1).astype(jnp.float32), self.value(latent)
        heads = {}
        for name, activation, per_move in self.head_shapes:
            raw = getattr(self, name)(latent)
            heads[name] = bounded(activation, raw if per_move else raw[:, 0], self.stable)
        if self.unbounded:
            return Outputs(Prediction(logits, expectation(output), heads), output)
        value = bounded(jnp.tanh, output[:, 0], self.stable)
        return Outputs(Prediction(logits, value, heads), None)
