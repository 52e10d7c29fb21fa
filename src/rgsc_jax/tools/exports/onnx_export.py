"""A JAX function as ONNX, through jax2onnx.

That converter traces with JAX's functions replaced by its own, which lag behind JAX. So it is given
a finished trace, in which the few operations that it or ONNX Runtime lacks are written another way.
"""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from rgsc_jax.base.errors import RunError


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
