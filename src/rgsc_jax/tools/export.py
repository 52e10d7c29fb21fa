"""A network as a file that other programs run: StableHLO or ONNX, with a description in JSON.

jax2onnx traces with JAX's functions replaced by its own, which lag behind JAX. So it is given
a finished trace, in which the few operations that it or ONNX Runtime lacks are written another way.
"""

import contextlib
import functools
import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from rgsc_jax.base import RunError
from rgsc_jax.games.game import Game
from rgsc_jax.settings import on_board_of
from rgsc_jax.store import Snapshot
from rgsc_jax.store.directory import package_versions
from rgsc_jax.store.snapshots import load_weights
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


def to_onnx(function: Callable, sample: np.ndarray, name: str, outputs: list[str]) -> Any:
    """A `ModelProto` of a function from a batch, of that `name`, to a tuple of `outputs`.

    The converter can go wrong silently, so the model must give the function's answers for `sample`.
    """
    shape = (*jax.export.symbolic_shape("batch"), *sample.shape[1:])
    given, expected = jax.ShapeDtypeStruct(shape, sample.dtype), jax.jit(function)(sample)
    traced = jax.make_jaxpr(function)(given)
    try:
        plain = core.jaxpr_as_fun(jax.make_jaxpr(lambda x: _run(traced, x))(given))
        with _quiet():
            import jax2onnx
            import onnxruntime

            model = jax2onnx.to_onnx(plain, [given], input_names=[name], output_names=outputs)
        found = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {name: sample})
        for theirs, ours in zip(found, expected, strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=1e-3, atol=1e-3)
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise RunError(f"jax2onnx cannot convert this network ({cause}). Use StableHLO.") from error
    return model


def _run(program: Any, *arguments: Any) -> list[Array]:
    jaxpr = program.jaxpr
    given = [*jaxpr.constvars, *jaxpr.invars]
    values = dict(zip(given, [*program.consts, *arguments], strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [x.val if isinstance(x, core.Literal) else values[x] for x in variables]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, read(equation.invars)
        # The converter can take the first axis of a constant that it computes for the batch's.
        fixed = all(isinstance(size, int) for x in equation.outvars for size in x.aval.shape)
        constant = fixed and not any(isinstance(x, jax.core.Tracer) for x in inputs)
        constant &= primitive.name != "dim_as_value"
        with jax.ensure_compile_time_eval() if constant else contextlib.nullcontext():
            results = _REWRITES.get(primitive.name, primitive.bind)(*inputs, **equation.params)
        results = results if primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)


def _select(which: Array, *cases: Array) -> Array:
    """ONNX Runtime selects among few types."""
    dtype = jnp.result_type(cases[0])
    wide = dtype if jnp.issubdtype(dtype, jnp.floating) else jnp.int32
    return lax.select_n(which, *(jnp.asarray(x).astype(wide) for x in cases)).astype(dtype)


def _while(
    *operands: Any, cond_nconsts: int, body_nconsts: int, cond_jaxpr: Any, body_jaxpr: Any
) -> Any:
    first, second = cond_nconsts, cond_nconsts + body_nconsts
    return lax.while_loop(
        lambda carry: _run(cond_jaxpr, *operands[:first], *carry)[0],
        lambda carry: _run(body_jaxpr, *operands[first:second], *carry),
        list(operands[second:]),
    )


def _pad(x: Array, value: Array, padding_config: Sequence[tuple[int, int, int]]) -> Array:
    """The converter's own needs a fixed size of batch."""
    if any(between for *_, between in padding_config):
        return lax.pad(x, value, padding_config)
    for axis, (before, after, _) in enumerate(padding_config):
        if before or after:
            kept = lax.slice_in_dim(x, max(-before, 0), x.shape[axis] + min(after, 0), axis=axis)
            shapes = ((*x.shape[:axis], n, *x.shape[axis + 1 :]) for n in (before, after))
            first, last = ([lax.full(s, value, x.dtype)] if s[axis] > 0 else [] for s in shapes)
            x = lax.concatenate([*first, kept, *last], axis)
    return x


def _reduce(primitive: Any, combine: Callable) -> Callable:
    """ONNX has no reduction of bits, and its runtime no sum of unsigned or 8-bit numbers."""

    def reduce(x: Array, axes: Sequence[int], **params: Any) -> Array:
        if not jnp.issubdtype(x.dtype, jnp.unsignedinteger) and x.dtype != jnp.int8:
            return primitive.bind(x, axes=axes, **params)
        for axis in sorted(axes, reverse=True):
            x = functools.reduce(combine, _unstack(x, axis))
        return x

    return reduce


def _unstack(x: Array, axis: int) -> list[Array]:
    return [lax.index_in_dim(x, index, axis, keepdims=False) for index in range(x.shape[axis])]


_REWRITES: dict[str, Callable] = {
    "jit": lambda *x, jaxpr, **_: _run(jaxpr, *x),
    "custom_jvp_call": lambda *x, call_jaxpr, **_: _run(call_jaxpr, *x),
    "while": _while,
    "select_n": _select,
    "stack": lambda *x, axis: lax.concatenate([jnp.expand_dims(part, axis) for part in x], axis),
    "unstack": _unstack,
    "pad": _pad,
    "reduce_or": _reduce(lax.reduce_or_p, lax.bitwise_or),
    "reduce_sum": _reduce(lax.reduce_sum_p, lax.add),
}


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """It logs a traceback for each of its plugins that does not fit this JAX. We need none."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
