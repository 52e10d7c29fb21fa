"""A method whose every answer is checked while it is traced, which costs nothing at run time."""

import copy
import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError, plugins
from rgsc_jax.methods.interface import Now, Plies, SearchControl
from rgsc_jax.methods.rgsc import Rgsc
from rgsc_jax.networks.heads import Head

_TAKEN = ("policy", "value", "owner", "reward", "logits", "features")
"""Names that other losses and outputs have."""


class _Scorer(NamedTuple):
    """One of the method's functions of a game's plies."""

    name: str
    key: str
    signed: bool  # whether its numbers may be negative


class Scores(NamedTuple):
    """What a method makes of a game's [T] plies."""

    regret: Array
    targets: dict[str, Array]  # of its heads
    value_target: Array
    replay_weight: Array | None  # unless all are equal
    faults: Array  # [scorers] bool: which has given a bad number


class CheckedMethod:
    """It has the functions of `SearchControl`, and names the one that fails or answers wrongly."""

    def __init__(self, method: SearchControl, settings: Mapping[str, Any], key: Hashable) -> None:
        """Of the `settings`, it reads its heads' weights. Methods with equal keys are equal."""
        self.method, self.name, self._source = method, type(method).__name__, settings["method"]
        with plugins.blaming(self._source, f"read {self.name}.heads"):
            declared = method.heads
        if not isinstance(declared, tuple | list) or not all(isinstance(x, Head) for x in declared):
            raise UsageError(f"{self.name}.heads must be a tuple of Head, not {declared!r}.")
        self.heads = tuple(declared)
        names = [head.name for head in self.heads]
        for name in names:
            if not str(name).isidentifier() or name in _TAKEN or names.count(name) > 1:
                raise UsageError(
                    f"{self.name} cannot have a head named {name!r}. Give each a word of its own, "
                    f"other than {', '.join(_TAKEN)}."
                )
        for name in sorted(method.chooser.needs - set(names)) if isinstance(method, Rgsc) else ():
            raise UsageError(
                f"{self.name} chooses its candidates with the {name} head, which it lacks. Write "
                "heads = (*Rgsc.heads, ...), or use --control.candidate played or drawn."
            )
        self.weights = {head.name: self._weight(head, settings) for head in self.heads}
        self._key = key, tuple(self.weights.items())
        self.scorers = [
            _Scorer(f"{self.name}.regret", "regret", signed=False),
            *(_Scorer(f"the target of the head {name!r}", name, signed=True) for name in names),
            *(
                _Scorer(f"{self.name}.{name}", name, signed=name == "value_target")
                for name in ("value_target", "replay_weight")
                if self.overrides(name)
            ),
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedMethod) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def overrides(self, name: str) -> bool:
        return getattr(type(self.method), name) is not getattr(SearchControl, name)

    def at(self, now: Now) -> "CheckedMethod":
        """The same method, in a trace that has those arguments."""
        checked, method = copy.copy(self), copy.copy(self.method)
        checked.method, method.now = method, now
        return checked

    def score(self, plies: Plies) -> Scores:
        def per_ply(scorer: _Scorer, function: Callable) -> Array:
            found = self._call(scorer.name, function, [plies], _Exactly(plies.outcome))
            found = jnp.where(plies.played, found, 0).astype(jnp.float32)
            usable.append((jnp.isfinite(found) & (scorer.signed | (found >= 0))).all())
            return found

        usable, (first, *others) = list[Array](), self.scorers
        plies = plies._replace(regret=(regret := per_ply(first, self.method.regret)))
        targets = {x.name: per_ply(y, x.target) for x, y in zip(self.heads, others, strict=False)}
        own = {x.key: per_ply(x, getattr(self.method, x.key)) for x in others[len(targets) :]}
        # A network that has diverged is not the method's fault.
        sound = jnp.isfinite(plies.network_value + plies.action_value + plies.surprise)
        faults = ~jnp.stack(usable) & sound.all(where=plies.played)
        values = own.get("value_target", plies.target)
        return Scores(regret, targets, values, own.get("replay_weight"), faults)

    def head_loss(self, head: Head, outputs: Array, targets: Array) -> Array:
        name = f"the loss of the head {head.name!r}"
        return jnp.mean(self._call(name, head.loss, [outputs, targets], targets))

    def init(self) -> Any:
        return self._ask("init", [], ...)

    def new_memo(self) -> Any:
        return self._ask("new_memo", [], ...)

    def look(self, memo: Any, tree: Any, root: Any) -> Any:
        return self._ask("look", [memo, tree, root], memo)

    def take_part(self, state: Any, part: Any, memo: Any) -> Any:
        return self._ask("take_part", [state, part, memo], state, memo)

    def take_game(self, state: Any, game: Any, memo: Any) -> Any:
        return self._ask("take_game", [state, game, memo], state)

    def choose_start(self, state: Any, key: Array) -> Any:
        start, method = self.method.game.initial_start(), self.method
        if isinstance(method, Rgsc):
            self._ask("restart_probability", [method.now.iteration], jnp.float32(0))
        return self._ask("choose_start", [state, key], state, start, self.new_memo())

    def refine_start(self, memo: Any, start: Any, position: Any, evaluate: Callable) -> Any:
        return self._ask("refine_start", [memo, start, position, evaluate], start, position)

    def report(self, state: Any) -> Any:
        state, metrics = self._ask("report", [state], state, ...)
        pairs = metrics.values() if isinstance(metrics, dict) else [None]
        if not all(isinstance(x, tuple | list) and len(x) == 2 for x in pairs):
            raise UsageError(f"{self.name}.report must give metrics as {{name: (total, count)}}.")
        return state, metrics

    def _ask(self, name: str, arguments: list, *likes: Any) -> Any:
        return self._call(f"{self.name}.{name}", getattr(self.method, name), arguments, *likes)

    def _call(self, name: str, function: Callable, arguments: list, *likes: Any) -> Any:
        """It must return one value for each of `likes`, shaped like it. `...` is anything."""
        with plugins.blaming(self._source, f"call {name}"):
            result = function(*arguments)
        found = result if len(likes) > 1 and isinstance(result, tuple | list) else [result]
        if len(found) != len(likes) or not all(map(_fits, found, likes)):
            wanted, given = (", ".join(map(_outline, x)) for x in (likes, found))
            raise UsageError(f"{name} must return {wanted}. It returns {given}.")
        return result

    def _weight(self, head: Head, settings: Mapping[str, Any]) -> float:
        weight: Any = head.weight
        if isinstance(weight, str):
            own = {f"own.{k}": x for k, x in getattr(self.method.own, "__dict__", {}).items()}
            weight = (dict(settings) | own).get(weight, weight)
        if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf:
            raise UsageError(
                f"the weight of the head {head.name!r} must be a number from 0, or the name of a "
                f"setting that is one, not {weight!r}."
            )
        return float(weight)


@dataclass(frozen=True)
class _Exactly:
    """An array for which a smaller one may not stand."""

    array: Array


def _fits(found: Any, like: Any) -> bool:
    if isinstance(like, _Exactly):
        return getattr(found, "shape", None) == like.array.shape
    if like is ...:
        return True
    (leaves, structure), (others, wanted) = jax.tree.flatten(found), jax.tree.flatten(like)
    try:
        shapes = [np.broadcast_shapes(*map(jnp.shape, x)) for x in zip(leaves, others, strict=True)]
    except (TypeError, ValueError):
        return False
    return structure in [wanted] and shapes == list(map(jnp.shape, others))


def _outline(tree: Any) -> str:
    """Its structure, with each array as its shape."""
    tree = tree.array if isinstance(tree, _Exactly) else tree
    shapes = jax.tree.map(lambda x: f"array{list(x.shape)}" if hasattr(x, "shape") else x, tree)
    return "anything" if tree is ... else str(shapes).replace("'", "")[:200]
