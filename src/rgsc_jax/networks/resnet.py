"""A residual trunk with policy and value heads, and those of the method."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from rgsc_jax.base.pytrees import tile
from rgsc_jax.games.game import Game
from rgsc_jax.networks import layers
from rgsc_jax.networks.heads import HeadShapes, Prediction, attach, bounded, unbounded_value
from rgsc_jax.networks.layers import Architecture, ConvNorm, OwnTrunk, StackedHeads, flat, pooled

_HEAD_CHANNELS, _SURE_LOGIT = 2, 10.0
_LEAD_SCALE = 4  # at first, a forecast lead of a quarter of the board adds 1 to the value's logit


class OwnerHead(nnx.Module):
    """Who will end up with each cell. Their sum is a forecast of the score, for the value."""

    def __init__(self, channels: int, dtype: Any, rngs: nnx.Rngs) -> None:
        self.cells = nnx.Linear(channels, 1, dtype=dtype, rngs=rngs)
        self.worth = nnx.Param(jnp.ones(1))

    def __call__(self, trunk: Array) -> tuple[Array, Array]:
        """[B, H, W, 1] logits, high for the mover, and [B] what they add to the value's logit."""
        logits = self.cells(trunk).astype(jnp.float32)
        return logits, _LEAD_SCALE * self.worth[0] * jnp.tanh(logits).mean(axis=(1, 2, 3))


class ScalarHead(nnx.Module):
    """One number from features of the whole board."""

    def __init__(self, inputs: int, hidden: int, dtype: Any, rngs: nnx.Rngs, zero: bool) -> None:
        self.hidden = nnx.Linear(inputs, hidden, dtype=dtype, rngs=rngs)
        start = nnx.initializers.zeros if zero else nnx.initializers.lecun_normal()
        self.output = nnx.Linear(hidden, 1, dtype=jnp.float32, kernel_init=start, rngs=rngs)

    def __call__(self, features: Array) -> Array:
        return self.output(nnx.relu(self.hidden(features)))[:, 0]


class PolicyHead(nnx.Module):
    """A cell's logit comes from the trunk at that cell, so what is learnt at one cell holds at
    all. Actions that are not cells get theirs from features of the whole board."""

    def __init__(
        self, game: Game, channels: int, features: int, dtype: Any, rngs: nnx.Rngs
    ) -> None:
        others = game.num_actions - game.cells * game.cell_actions
        # In 32 bits: where only cells are legal its bias has no effect, so Adam lets it drift far.
        self.cells = nnx.Linear(channels, 1, rngs=rngs) if game.cell_actions else None
        self.others = nnx.Linear(features, others, dtype=dtype, rngs=rngs) if others else None

    def __call__(self, trunk: Array, features: Array, orient: Callable[[Array], Array]) -> Array:
        parts = [flat(orient(self.cells(trunk)))] if self.cells else []
        parts += [self.others(features)] if self.others else []
        return jnp.concatenate(parts, axis=1).astype(jnp.float32)


class MoveHead(nnx.Module):
    """For pieces that move. Each action has a plane at its `Game.action_cells`. With
    `Game.action_ends` it also scores how well its two cells suit each other."""

    def __init__(self, game: Game, channels: int, dtype: Any, rngs: nnx.Rngs) -> None:
        self.game, planes = game, int(np.asarray(game.action_cells)[:, 2].max()) + 1
        self.planes = nnx.Linear(channels, planes, dtype=dtype, rngs=rngs)
        has_ends = game.action_ends is not None
        self.pairs = nnx.Linear(channels, channels, dtype=dtype, rngs=rngs) if has_ends else None

    def __call__(self, trunk: Array, features: Array, orient: Callable[[Array], Array]) -> Array:
        game, (row, column, plane) = self.game, np.asarray(self.game.action_cells).T
        trunk, start = orient(trunk), row * game.board_shape[1] + column
        logits = flat(self.planes(trunk))[:, start * self.planes.out_features + plane]
        if self.pairs:
            end = np.ravel_multi_index(tuple(np.asarray(game.action_ends).T), game.board_shape)
            suits = jnp.einsum("bhwc,byxc->bhwyx", self.pairs(trunk), trunk)
            logits += flat(suits)[:, start * game.cells + end] / trunk.shape[-1] ** 0.5
        return logits.astype(jnp.float32)


class ResNet(nnx.Module):
    def __init__(self, game: Game, config: Architecture, heads: HeadShapes, rngs: nnx.Rngs) -> None:
        self.dtype = dtype = jnp.dtype(config.dtype)
        self.game, self.head_shapes, self.stable = game, heads, config.stable_heads
        self.readers = ("policy", "value", *(head.name for head in heads))
        self.scalars = ("value", *(head.name for head in heads if not head.per_move))
        self.reads_features, self.pooling = config.features, config.pooling or config.any_size
        one = jax.ShapeDtypeStruct((1, *game.observation_shape), game.shapes.observation.dtype)
        self.reads_tactics = config.tactics
        shape = jax.eval_shape(self._inputs, one)[0].shape
        like = jax.ShapeDtypeStruct(shape, dtype)
        own = OwnTrunk(like, config, rngs) if layers.trunk_class(config) else None
        channels, blocks = (own.channels, 0) if own else (config.channels, config.blocks)
        self.trunk = own
        # One cell has no neighbours. Stored networks of such games without chance have 3×3 kernels.
        reach = 1 if game.cells == 1 and game.keeps_states else 3
        self.stem = None if own else ConvNorm(shape[-1], channels, reach, dtype, rngs)
        options: dict[str, Any] = {"pools": config.trunk_pooling, "width": reach}
        tower = [layers.ResidualBlock(channels, dtype, rngs, **options) for _ in range(blocks)]
        self.blocks = nnx.List(tower)
        # Without a grid, one cell must carry it all.
        self.width = width = _HEAD_CHANNELS if game.has_grid else channels
        flattened = 0 if config.any_size else game.cells * width
        inputs = flattened + 2 * channels * self.pooling

        def scalar_head(activation: object) -> ScalarHead:
            return ScalarHead(inputs, config.hidden, dtype, rngs, self.stable and bool(activation))

        # The heads' 1×1 convolutions, side by side, so that the trunk's output is read once.
        outputs = len(self.readers) * width
        self.features = ConvNorm(channels, outputs, 1, dtype, rngs) if flattened else None
        sizes = channels, flattened or inputs
        move_head: Callable = functools.partial(PolicyHead, game, *sizes, dtype, rngs)
        if config.action_cells and game.action_cells is not None:
            move_head = functools.partial(MoveHead, game, channels, dtype, rngs)
        self.policy = move_head()
        drops = config.pooling and game.drops
        self.landing = nnx.Linear(channels, 1, rngs=rngs) if drops else None
        self.value = scalar_head(jnp.tanh)
        named = [(x.name, move_head() if x.per_move else scalar_head(x.activation)) for x in heads]
        self.stacked: StackedHeads | None = None
        has_owners = config.owners and game.has_owners
        self.owners = OwnerHead(channels, dtype, rngs) if has_owners else None
        # It begins at zero, and stays there in a game that has no rare draws.
        zero, has_tails = nnx.initializers.zeros, predicts_tails(game, config)
        actions = game.num_actions
        self.tails = nnx.Linear(inputs, actions, kernel_init=zero, rngs=rngs) if has_tails else None
        attach(self, named)
        for _, layer in nnx.iter_modules(self):
            if isinstance(layer, ConvNorm):
                layer.norm.epsilon = config.norm_floor

    def __call__(self, observation: Array, training: bool) -> Prediction:
        return self.with_owners(observation, training)[0]

    def with_owners(self, observation: Array, training: bool) -> tuple[Prediction, Array | None]:
        """Evaluates [B, H, W, C] observations. The [B, H·W] owners are only for training."""
        orient = functools.partial(self.game.orient, observation)
        inputs, wins = self._inputs(orient(observation))
        trunk = self._trunk(inputs.astype(self.dtype), training)
        batch, cells, readers, parts = trunk.shape[0], self.game.cells, len(self.readers), []
        if self.features:
            planes = nnx.relu(self.features(trunk, training))
            planes = planes.reshape(batch, cells, readers, self.width)
            parts += [jnp.moveaxis(planes, 2, 0).reshape(readers, batch, cells * self.width)]
        if self.pooling:
            # A threat then counts wherever it is, and need not be learnt again at each cell.
            parts += tile(pooled(trunk), readers)
        features = jnp.concatenate(parts, axis=-1)
        outputs = self._scalars(features)
        for index, name in enumerate(self.readers):
            if name not in outputs:
                whole_board = (parts[0] if self.features else features)[index]
                outputs[name] = getattr(self, name)(trunk, whole_board, orient)
        logits, value, owners = outputs["policy"], outputs["value"], None
        if self.landing:
            logits += self.game.at_landing_cells(observation, self.landing(trunk)[..., 0])
        if self.owners:
            owners, lead = self.owners(trunk)
            value, owners = value + lead, flat(orient(bounded(jnp.tanh, owners, self.stable)))
        declared = self.head_shapes
        heads = {x.name: bounded(x.activation, outputs[x.name], self.stable) for x in declared}
        if not self.game.has_bounded_value:
            tails = self.tails(features[1]).astype(jnp.float32) if self.tails else None
            worth = unbounded_value(value, self.game.reward_unit)
            return Prediction(logits, worth, heads, tails), None
        guess = self.game.first_guess(inputs) if self.reads_tactics else (0.0, 0.0)
        value, logits = bounded(jnp.tanh, value + guess[0], self.stable), logits + guess[1]
        if wins is not None:
            wins = jnp.pad(flat(orient(wins[..., None])), ((0, 0), (0, logits.shape[1] - cells)))
            logits, value = logits + _SURE_LOGIT * wins, jnp.where(wins.any(axis=1), 1.0, value)
        return Prediction(logits, value, heads), owners

    def fold(self) -> None:
        """Swaps layers for their quicker forms. It cannot be trained afterwards."""
        parts: list[tuple[nnx.Module, str]] = [(self, "stem"), (self, "features")]
        parts += [(block, name) for block in self.blocks for name in ("first", "second")]
        for owner, name in parts:
            if layer := getattr(owner, name):
                setattr(owner, name, layers.FoldedConv(layer))
        self.stacked = nnx.data(StackedHeads([getattr(self, name) for name in self.scalars]))

    def _inputs(self, observation: Array) -> tuple[Array, Array | None]:
        """The planes that the trunk reads, and any cells at which a move wins at once."""
        planes = self.game.features(observation) if self.reads_features else observation
        return self.game.tactics(observation, planes) if self.reads_tactics else (planes, None)

    def _scalars(self, features: Array) -> dict[str, Array]:
        """From the [readers, B, F] features of all the heads."""
        own = features[1:]
        if len(own) > len(self.scalars):
            own = jnp.stack([features[self.readers.index(name)] for name in self.scalars])
        if self.stacked:
            return dict(zip(self.scalars, self.stacked(own), strict=True))
        return {name: getattr(self, name)(x) for name, x in zip(self.scalars, own, strict=True)}

    def _trunk(self, planes: Array, training: bool) -> Array:
        if self.trunk:
            return self.trunk(planes, training)
        assert self.stem
        trunk = nnx.relu(self.stem(planes, training))
        for block in self.blocks:
            trunk = block(trunk, training)
        return trunk


def predicts_tails(game: Game, config: Any) -> bool:
    return config.tails and game.random_steps and not game.has_bounded_value
