"""What trunks are built of: our layers, their quicker forms for search, or a user's own module."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from rgsc_jax.base import UsageError, plugins


@dataclass(frozen=True)
class Architecture:
    """The settings `network.*`, which a user's trunk gets as its `config`."""

    blocks: int
    channels: int
    hidden: int
    dtype: str = "float32"
    pooling: bool = False
    features: bool = False
    owners: bool = False
    trunk_pooling: bool = False
    trunk: str = "resnet"
    stable_heads: bool = False
    any_size: bool = False
    tactics: bool = False
    tails: bool = False
    norm_floor: float = 1e-5
    action_cells: bool = True


def convolve(x: Array, kernel: Array) -> Array:
    x, layout = x.astype(kernel.dtype), ("NHWC", "HWIO", "NHWC")
    if x.shape[1:3] == (1, 1):  # all but the kernel's middle would meet padding
        return x @ kernel[len(kernel) // 2, len(kernel) // 2]
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=layout)


class ConvNorm(nnx.Module):
    def __init__(self, inputs: int, outputs: int, width: int, dtype: Any, rngs: nnx.Rngs) -> None:
        kernel = width, width
        self.conv = nnx.Conv(inputs, outputs, kernel, use_bias=False, dtype=dtype, rngs=rngs)
        # Flax's default of 0.99 would lag the weights by a whole iteration's updates.
        self.norm = nnx.BatchNorm(outputs, momentum=0.9, dtype=dtype, rngs=rngs)

    def __call__(self, x: Array, training: bool) -> Array:
        kernel = self.conv.kernel[...].astype(self.conv.dtype)
        return self.norm(convolve(x, kernel), use_running_average=not training)


class ResidualBlock(nnx.Module):
    def __init__(
        self,
        channels: int,
        dtype: Any,
        rngs: nnx.Rngs,
        layer: type = ConvNorm,
        pools: bool = False,
        width: int = 3,
    ) -> None:
        self.first = layer(channels, channels, width, dtype, rngs)
        self.second = layer(channels, channels, width, dtype, rngs)
        self.overview = nnx.Linear(channels, channels, dtype=dtype, rngs=rngs) if pools else None

    def __call__(self, x: Array, training: bool) -> Array:
        middle = self.first(x, training)
        if self.overview:  # the whole board's state reaches every cell at once
            middle += self.overview(x.mean(axis=(1, 2)))[:, None, None]
        return nnx.relu(x + self.second(nnx.relu(middle), training))


class FoldedConv(nnx.Module):
    """A convolution and its batch norm, as one convolution with a bias, which cuDNN can fuse."""

    def __init__(self, layer: Any) -> None:
        norm = layer.norm
        scale = norm.scale[...] * jax.lax.rsqrt(norm.var[...] + norm.epsilon)
        self.kernel = nnx.Param((layer.conv.kernel[...] * scale).astype(norm.dtype))
        self.bias = nnx.Param((norm.bias[...] - norm.mean[...] * scale).astype(norm.dtype))

    def __call__(self, x: Array, training: bool) -> Array:
        return self.bias[...] + convolve(x, self.kernel[...])


class StackedHeads(nnx.Module):
    """Several `ScalarHead`s of one shape, as one batched product."""

    def __init__(self, heads: Sequence[Any]) -> None:
        def stacked(layer: str, name: str) -> nnx.Param:
            layers = [getattr(head, layer) for head in heads]
            arrays = [getattr(x, name)[...] for x in layers]
            return nnx.Param(jnp.stack(arrays).astype(layers[0].dtype))

        self.kernel, self.bias = stacked("hidden", "kernel"), stacked("hidden", "bias")
        self.last_kernel, self.last_bias = stacked("output", "kernel"), stacked("output", "bias")

    def __call__(self, features: Array) -> list[Array]:
        hidden = nnx.relu(features @ self.kernel[...] + self.bias[...][:, None])
        return list((hidden * self.last_kernel[...].mT).sum(axis=-1) + self.last_bias[...])


def flat(x: Array) -> Array:
    """[B, ...] as [B, N], also when B is only a symbol, as it is in an export."""
    return x.reshape(x.shape[0], math.prod(x.shape[1:]))


def pooled(x: Array) -> list[Array]:
    """[B, C] each channel's mean and maximum, of [B, H, W, C] activations."""
    return [x.mean(axis=(1, 2)), peak(x, (1, 2))]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def peak(x: Array, axes: tuple[int, ...]) -> Array:
    """The maximum.

    JAX's own gradient divides by how many equal the maximum. When the compiler computes `x` twice
    and rounds differently, none does, and the weights become NaN.
    """
    return x.max(axis=axes)


@peak.defjvp
def _peak_jvp(axes: tuple[int, ...], primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    (x,), (tangent,) = primals, tangents
    top = x.max(axis=axes, keepdims=True)
    near = (x >= top - 1e-6 * jnp.abs(top)).astype(x.dtype)
    return top.squeeze(axes), (tangent * near).sum(axes) / jnp.maximum(near.sum(axes), 1)


def trunk_class(config: Architecture) -> type | None:
    """None for our own residual blocks."""
    own = plugins.is_reference(config.trunk)
    return plugins.load_class(config.trunk, nnx.Module) if own else None


class OwnTrunk(nnx.Module):
    def __init__(self, planes: jax.ShapeDtypeStruct, config: Architecture, rngs: nnx.Rngs) -> None:
        """`planes` is a batch of one input."""
        kind, name, (_, rows, columns, _) = trunk_class(config), config.trunk, planes.shape
        assert kind
        with plugins.blaming(name, f"make {name} from (shape, config, rngs)"):
            self.module = kind(planes.shape[1:], config, rngs)
        _keep_constants(self.module)
        if jax.tree.leaves(nnx.state(self.module, nnx.RngState)):
            raise UsageError(
                f"{name} keeps random state, as dropout does, and a trunk must be deterministic. "
                "Leave that out."
            )
        with plugins.blaming(name, f"call {name} with (planes, training)"):
            output = jax.eval_shape(lambda x: self.module(x, False), planes)
        shape: tuple[int, ...] = getattr(output, "shape", ())
        if shape[:-1] not in ((1, rows, columns), (1, rows * columns)):
            raise UsageError(
                f"{name} must return a vector for each cell, [B, {rows}, {columns}, D]. For one "
                f"position it returns {list(shape) or type(output).__name__}."
            )
        self.channels = shape[-1]

    def __call__(self, planes: Array, training: bool) -> Array:
        return self.module(planes, training).reshape(*planes.shape[:3], self.channels)


def _keep_constants(trunk: nnx.Module) -> None:
    """A trunk is built while tracing, when NNX does not see that it must store a plain array."""
    for _, module in nnx.iter_modules(trunk):
        for name, value in list(vars(module).items()):
            if isinstance(value, jax.core.Tracer):
                setattr(module, name, nnx.data(value))
