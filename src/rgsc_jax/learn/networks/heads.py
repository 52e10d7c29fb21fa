"""A network's outputs: the policy, the value, and the named heads that a method declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import jax
from flax import nnx
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.core import losses

Activation = Callable[[Array], Array]


@dataclass(frozen=True)
class Head:
    """One more number that the network predicts for each position, with either agent.

    Args:
        name: Its loss is logged as `loss_NAME`, and search holds it in `embeddings.heads[NAME]`.
        target: From the `Plies` of a finished game to [T] what the head should have said.
        weight: Of its loss: a number, or the name of a setting, such as "own.weight".
        loss: From [B] outputs and [B] targets to a scalar, or to [B] losses.
        activation: Bounds the output, as `jax.nn.softplus` does.
        in_sets: Whether `loss` is taken over each ranking group of the batch, and averaged.

    Example:
        error = Head("error", lambda plies: abs(plies.network_value - plies.outcome), weight=0.5)
    """

    name: str
    target: Callable[[Any], Array]
    weight: float | str = 1.0
    loss: Callable[[Array, Array], Array] = losses.squared_error
    _: KW_ONLY
    activation: Activation | None = None
    in_sets: bool = False


HeadShapes = tuple[tuple[str, Activation | None], ...]
"""All that a network needs to know of its heads: each one's name and activation."""


class _Outputs(NamedTuple):
    logits: Array  # [B, A]
    value: Array  # [B] in [−1, 1] on a board
    ranking: Array | None = None  # [B] the ranking score γ
    regret: Array | None = None  # [B] the regret value g


@jax.tree_util.register_pytree_node_class
class Prediction(_Outputs):
    """In float32, for the player to move. It unpacks as four values, whatever its `heads`."""

    _heads: Mapping[str, Array] = {}

    @classmethod
    def of(cls, logits: Array, value: Array, heads: Mapping[str, Array]) -> "Prediction":
        prediction = cls(logits, value, heads.get("ranking"), heads.get("regret"))
        prediction._heads = heads
        return prediction

    @property
    def heads(self) -> dict[str, Array]:
        """[B] the output of each of the method's heads, by name."""
        ours = {"ranking": self.ranking, "regret": self.regret}
        return {**self._heads, **{name: x for name, x in ours.items() if x is not None}}

    def tree_flatten(self) -> tuple[tuple, None]:
        return (self.logits, self.value, self.heads), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple) -> "Prediction":
        return cls.of(*children)


def bounded(activation: Activation | None, logits: Array, stable: bool) -> Array:
    """A head's output. With `network.stable_heads` its gradient never vanishes at the bounds."""
    if activation is None:
        return logits
    return losses.unsaturated(activation, logits) if stable else activation(logits)


def attach(network: nnx.Module, heads: Sequence[tuple[str, nnx.Module]]) -> None:
    """Makes each head an attribute, so that its weights are stored under its name."""
    for name, module in heads:
        if hasattr(network, name):
            raise UsageError(f"the network has a part named {name!r} already. Rename that head.")
        setattr(network, name, module)
