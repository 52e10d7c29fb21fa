"""Layers as they are outside training: the same outputs from fewer kernels."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array


def convolve(x: Array, kernel: Array) -> Array:
    x, layout = x.astype(kernel.dtype), ("NHWC", "HWIO", "NHWC")
    if x.shape[1:3] == (1, 1):  # all but the kernel's middle would meet padding
        return x @ kernel[len(kernel) // 2, len(kernel) // 2]
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=layout)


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
