"""A network's outputs: the policy, the value, bounded or not, and the heads of a method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.core import losses

Activation = Callable[[Array], Array]
_EPSILON = 0.001
_LARGEST_LOGIT, _LARGEST_ERROR = 30.0, 4.0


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
        per_move: Whether it has one output for each move. Then `target` trains that of the move
            played, which is also the one that `plies.heads` holds.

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
    per_move: bool = False


class HeadShape(NamedTuple):
    """All that a network needs to know of a head."""

    name: str
    activation: Activation | None = None
    per_move: bool = False


HeadShapes = tuple[HeadShape, ...]


class Prediction(NamedTuple):
    """In float32, for the player to move."""

    logits: Array  # [B, A]
    value: Array  # [B] in [−1, 1] on a board
    heads: Mapping[str, Array] = {}  # of each of the method's heads: [B], or [B, A] for each move
    tails: Array | None = None  # [B, A] with `network.tails`

    @property
    def ranking(self) -> Array | None:
        """[B] RGSC's ranking score γ."""
        return self.heads.get("ranking")

    @property
    def regret(self) -> Array | None:
        """[B] RGSC's regret value g."""
        return self.heads.get("regret")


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


def unbounded_value(logit: Array, unit: float) -> Array:
    """unit · sinh(logit): linear near zero, and any size is within a few steps of the logit."""
    return unit * jnp.sinh(jnp.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT))


def relative_error(values: Array, returns: Array, unit: float, clipped: bool = False) -> Array:
    """The loss of [B] `unbounded_value`s: the mean squared error, in steps of their logits.

    The divisor does not depend on the return, so the best value is the mean return. Squashing
    the return, as MuZero does, would favour safe moves over better ones. So does an error
    that is `clipped`, if large returns are rare.
    """
    error = (values - returns) / jax.lax.stop_gradient(jnp.hypot(unit, values))
    return (2 * optax.huber_loss(error, delta=_LARGEST_ERROR) if clipped else error**2).mean()


def squash(x: Array) -> Array:
    """h(x) = sign(x) · (√(|x| + 1) − 1) + ε · x, from MuZero's appendix F."""
    return jnp.sign(x) * (jnp.sqrt(jnp.abs(x) + 1) - 1) + _EPSILON * x


def unsquash(y: Array) -> Array:
    # The quadratic's root, in the form that does not subtract near numbers in float32.
    shifted = jnp.abs(y) + 1 + _EPSILON
    root = 2 * shifted / (1 + jnp.sqrt(1 + 4 * _EPSILON * shifted))
    return jnp.sign(y) * (root**2 - 1)


def two_hot(x: Array, bins: int) -> Array:
    """[..., bins] h(x), shared between the two nearest integers of those centred on zero."""
    atoms = _atoms(bins)
    return jax.nn.relu(1 - jnp.abs(jnp.clip(squash(x), atoms[0], atoms[-1])[..., None] - atoms))


def expectation(logits: Array) -> Array:
    """The number that [..., bins] logits stand for."""
    return unsquash(jnp.sum(jax.nn.softmax(logits) * _atoms(logits.shape[-1]), axis=-1))


def _atoms(bins: int) -> Array:
    return jnp.arange(bins, dtype=jnp.float32) - bins // 2
