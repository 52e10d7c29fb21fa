"""The interface of a search algorithm: Gumbel, PUCT or search-contempt."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import mctx
from jax import Array

from rgsc_jax.learn.search.compact_tree import CompactTree
from rgsc_jax.settings.schema import SearchConfig


@dataclass(frozen=True)
class Algorithm(abc.ABC):
    """The four rules take one tree. The two hooks take the batch, and keep `extra_data`."""

    config: SearchConfig
    unbounded: bool = False  # whether values may lie outside [−1, 1]
    noisy: bool = False  # whether a Q is a mean over draws of chance

    @abc.abstractmethod
    def prepare_root(self, key: Array, logits: Array, legal: Array) -> tuple[Array, Any]:
        """The root's logits, and the tree's `extra_data`."""

    @abc.abstractmethod
    def select_root(self, key: Array, tree: mctx.Tree, node: Array) -> Array: ...

    @abc.abstractmethod
    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array: ...

    @abc.abstractmethod
    def conclude(self, key: Array, tree: mctx.Tree, ply: Array | None) -> tuple[Array, Array]:
        """The move to play, and the policy target. Only self-play gives the `ply`."""

    def note_visit(self, tree: CompactTree, edge: tuple[Array, Array, Array]) -> Any:
        """In the tuned loop: `extra_data` once the walk has taken (lane, node, action)."""
        return tree.extra_data

    def stock_loop(self, lower: int, upper: int, simulate: Callable, carry: Any) -> Any:
        """The loop around mctx's own simulation."""
        return jax.lax.fori_loop(lower, upper, simulate, carry)
