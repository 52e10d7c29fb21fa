"""A user's own Flax NNX module, as the trunk under our heads."""

import jax
from flax import nnx
from jax import Array

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.networks.layers import Architecture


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
