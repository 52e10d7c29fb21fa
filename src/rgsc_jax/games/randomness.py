"""Where an environment's chance comes from, found by tracing it and by trying its keys."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from rgsc_jax.base.pytrees import is_key
from rgsc_jax.games.env import BoardEnv, Env

_STATE, _KEY = frozenset({"state"}), frozenset({"key"})
_DRAWS = ("random_bits", "random_gamma")
_STARTS = 32

Sources = frozenset[str]  # which of a step's arguments a value was computed from


class Randomness(NamedTuple):
    starts: bool  # `init` draws the position from its key
    steps: bool  # `step` draws from its key
    from_state: bool  # `step` draws from a key that the state gives


def randomness_of(env: Env) -> Randomness:
    key = np.zeros(2, np.uint32)
    state = jax.eval_shape(env.init, key)
    takes_key = len(inspect.signature(env.step).parameters) > 2

    def step(state: Any, action: Any, key: Any) -> Any:
        return env.step(state, action, key) if takes_key else env.step(state, action)

    try:
        traced, draws = jax.make_jaxpr(step)(state, np.int32(0), key).jaxpr, list[Sources]()
    except Exception:  # the check of the contract plays the game, and names this fault
        return Randomness(False, False, False)
    results = _follow(traced, [_STATE] * (len(traced.invars) - 1) + [_KEY], draws)
    return Randomness(_starts_vary(env), any(x >= _KEY for x in results), _STATE in draws)


def _starts_vary(env: Env) -> bool:
    """Pgx's board games use that key too, but only to decide which id moves first."""
    if isinstance(env, BoardEnv) and not env.draws_start:
        return False
    keys = np.random.default_rng(0).integers(2**32, size=(_STARTS, 2), dtype=np.uint32)
    states = jax.jit(jax.vmap(env.init))(keys)
    rows = [
        np.asarray(jax.random.key_data(x) if is_key(x) else x).reshape(_STARTS, -1)
        for x in (states.observation, states.legal_action_mask, *jax.tree.leaves(states))
    ]
    kinds = [len({row.tobytes() for row in x}) for x in rows]
    return max(kinds[:2]) > 1 or max(kinds) > 2


def _follow(jaxpr: Any, inputs: Sequence[Sources], draws: list[Sources]) -> list[Sources]:
    """The sources of each result. Those of every random draw are added to `draws`."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(values: Sequence[Any]) -> list[Sources]:
        none: frozenset = frozenset()
        return [none if isinstance(x, core.Literal) else known.get(x, none) for x in values]

    for equation in jaxpr.eqns:
        given, name = read(equation.invars), equation.primitive.name
        mixed: Sources = frozenset().union(*given)
        results = [mixed] * len(equation.outvars)
        if name in _DRAWS:
            draws.append(given[0])
        # A call's or a branch's arguments are the equation's last. A loop's are taken as mixed.
        inner = [
            _follow(x, [mixed] * count if name == "while" else given[len(given) - count :], draws)
            for x in core.jaxprs_in_params(equation.params)
            if (count := len(x.invars)) <= len(given)
        ]
        if inner and name in ("jit", "pjit", "cond"):
            choice = given[0] if name == "cond" else frozenset()
            results = [choice.union(*branches) for branches in zip(*inner, strict=True)]
        known.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)
