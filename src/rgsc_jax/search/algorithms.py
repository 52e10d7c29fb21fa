"""Gumbel search and PUCT, as the rules by which mctx chooses moves. A rule takes one tree."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base import UsageError, plugins, streams
from rgsc_jax.core import selection
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.core.selection import Children
from rgsc_jax.search.simulations import CompactTree

Score = Callable[[selection.Children], Array]

_Q_MARGIN = 0.1


@dataclass(frozen=True)
class PuctScore:
    c: float = 1.25

    def __call__(self, children: selection.Children) -> Array:
        return selection.puct(children, self.c)


@dataclass(frozen=True, kw_only=True)
class Algorithm(abc.ABC):
    """The four rules take one tree. The two hooks take the batch, and keep `extra_data`."""

    simulations: int
    temperature: float  # of the move that is played
    score: Score = PuctScore()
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
        """In our loops: `extra_data` once the walk has taken (lane, node, action)."""
        return tree.extra_data

    def stock_loop(self, lower: int, upper: int, simulate: Callable, carry: Any) -> Any:
        """The loop around mctx's own simulation."""
        return jax.lax.fori_loop(lower, upper, simulate, carry)

    def scores(self, tree: mctx.Tree, node: Array) -> Array:
        """[A] `score` of a node's moves. An unbounded Q is first stretched to span 0 to 1."""
        q = (mctx.qtransform_by_parent_and_siblings if self.unbounded else _q_values)(tree, node)
        prior = jax.nn.softmax(tree.children_prior_logits[node])
        legal = tree.embeddings.state.legal_action_mask[node]
        return self.score(selection.Children(prior, tree.children_visits[node], q, legal))


@dataclass(frozen=True, kw_only=True)
class Gumbel(Algorithm):
    """Gumbel AlphaZero (Danihelka et al., 2022), with mctx's selection rules.

    `mctx.gumbel_muzero_policy` draws the noise of a whole batch from one key, which would tie a
    lane's games to how lanes are spread over devices. So the first and last steps are here.
    """

    considered_actions: int
    value_scale: float
    rescale_values: bool
    sampled_plies: int
    rounds: bool = False

    def sigma(self, tree: mctx.Tree, node: Array) -> Array:
        """[A] σ(Q) = (50 + the most visits) · c_scale · Q, with unvisited moves' Q completed."""
        scaling = {"value_scale": self.value_scale, "rescale_values": self.rescale_values}
        return mctx.qtransform_completed_by_mix_value(tree, node, **scaling)

    def prepare_root(
        self, key: Array, logits: Array, legal: Array
    ) -> tuple[Array, mctx.GumbelMuZeroExtraData]:
        noise = jax.random.gumbel(key, logits.shape) * (self.temperature > 0)
        return logits, mctx.GumbelMuZeroExtraData(root_gumbel=noise)

    def select_root(self, key: Array, tree: mctx.Tree, node: Array) -> Array:
        return mctx.gumbel_muzero_root_action_selection(
            key,
            tree,
            node,
            num_simulations=self.simulations,
            max_num_considered_actions=self.considered_actions,
            qtransform=self.sigma,
        )

    def in_the_running(self, tree: mctx.Tree, node: Array, visits: Any, count: int) -> Any:
        """[count] the root's best moves of those with so many `visits`, and which of them exist."""
        scores = tree.extra_data.root_gumbel + tree.children_prior_logits[node]
        running = (tree.children_visits[node] == visits) & ~tree.root_invalid_actions
        scores = jnp.where(running, scores + self.sigma(tree, node), -jnp.inf)
        best, actions = jax.lax.top_k(scores, count)
        return actions, best > -jnp.inf

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        if self.noisy:  # Gumbel's own rule would never try a move again after one unlucky draw
            return jnp.argmax(self.scores(tree, node))
        choose = mctx.gumbel_muzero_interior_action_selection
        return choose(key, tree, node, depth, qtransform=self.sigma)

    def conclude(self, key: Array, tree: mctx.Tree, ply: Array | None) -> tuple[Array, Array]:
        """The survivor of sequential halving, and the policy improved by the completed Q."""
        root = tree.ROOT_INDEX
        sigma, visits = self.sigma(tree, root), tree.children_visits[root]
        if ply is None and self.noisy and not self.unbounded:
            # Shared draws cancel between gambles, but not against a sure move. There Q counts less.
            outcomes = jnp.zeros_like(visits).at[tree.action_from_parent].add(tree.parents == root)
            mixed = (outcomes > 1).any() & ((outcomes == 1) & (visits > 1)).any()
            sigma *= jnp.where(mixed, self.simulations / (self.simulations + 100), 1)
        improved = tree.children_prior_logits[root] + sigma
        scores = jnp.where(visits == visits.max(), improved + tree.extra_data.root_gumbel, -jnp.inf)
        action = jnp.argmax(scores)
        if ply is None and not (self.noisy or self.unbounded):
            # A win that it has seen is certain, so it overrules the prior if its Q is the higher.
            wins = jnp.where(tree.children_discounts[root] == 0, tree.children_rewards[root], 0)
            better = wins.max() > jnp.maximum(tree.qvalues(root)[action], 0)
            action = jnp.where(better, jnp.argmax(wins), action)
        if ply is not None and self.sampled_plies:
            # Gumbel's own noise fades as the policy sharpens, and the openings lose their variety.
            drawn = jax.random.categorical(key, jnp.log(visits))
            action = jnp.where(ply < self.sampled_plies, drawn, action)
        return action, jax.nn.softmax(mask_logits(improved, ~tree.root_invalid_actions))


@dataclass(frozen=True, kw_only=True)
class Puct(Algorithm):
    """AlphaZero's search, with the constants of MiniZero, the RGSC paper's framework."""

    dirichlet_fraction: float
    dirichlet_alpha: float

    def prepare_root(self, key: Array, logits: Array, legal: Array) -> tuple[Array, Any]:
        """Mixes in Dirichlet noise over the legal moves alone, so crowded boards get it all."""
        fraction = self.dirichlet_fraction
        if fraction == 0:
            return logits, None
        log_gammas = jax.random.loggamma(key, self.dirichlet_alpha, logits.shape)
        noise = jax.nn.softmax(log_gammas, where=legal)
        prior = (1 - fraction) * jax.nn.softmax(logits) + fraction * noise
        return mask_logits(jnp.log(jnp.maximum(prior, jnp.finfo(prior.dtype).tiny)), legal), None

    def select_root(self, key: Array, tree: mctx.Tree, node: Array) -> Array:
        scores = self.scores(tree, node)
        if self.noisy and self.unbounded:
            # Stretched, any gap in Q looks certain, and a few unlucky draws would bury a move.
            owed = jax.nn.softmax(tree.children_prior_logits[node]) * tree.node_visits[node] ** 0.75
            scores = jnp.where(tree.children_visits[node] + 1 < owed, jnp.inf, scores)
        return jnp.argmax(jnp.where(tree.root_invalid_actions, -jnp.inf, scores))

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        # A tie goes to the first action: mctx's random tie-break costs more than the rest.
        return jnp.argmax(self.scores(tree, node))

    def conclude(self, key: Array, tree: mctx.Tree, ply: Array | None) -> tuple[Array, Array]:
        """Draws by visit count among the moves whose Q is within 0.1 of the most visited one's."""
        visits, q = tree.children_visits[tree.ROOT_INDEX], tree.qvalues(tree.ROOT_INDEX)
        action = jnp.argmax(visits)
        if self.temperature > 0:
            sound = (q >= q[action] - _Q_MARGIN) | self.unbounded  # where 0.1 has no meaning
            logits = jnp.log(visits / visits[action]) / max(self.temperature, 1e-6)
            action = jax.random.categorical(key, jnp.where(sound, logits, -jnp.inf))
        return action, visits / visits.sum()


def _q_values(tree: mctx.Tree, node: Array) -> Array:
    """[A] Q in [−1, 1], not rescaled. An unvisited child has (ΣQ − 1) / (visited + 1)."""
    visited = tree.children_visits[node] > 0
    q = tree.qvalues(node)
    unvisited = (jnp.sum(q, where=visited) - 1) / (visited.sum() + 1)
    # Below the end of a game that penalty would drive every visit down one dead chain.
    return jnp.where(visited, q, jnp.where(tree.embeddings.state.terminated[node], 0.0, unvisited))


@dataclass(frozen=True)
class OwnScore:
    """A user's own formula, in place of PUCT's."""

    reference: str
    function: Score

    def __call__(self, children: Children) -> Array:
        """Whatever it says, the highest score is a legal move's. A NaN counts as the lowest."""
        name = self.reference.rpartition(":")[2]
        with plugins.blaming(self.reference, f"call {name} with a node's children"):
            scores = jnp.asarray(self.function(children), jnp.float32)
        if scores.shape != children.legal.shape:
            raise UsageError(
                f"{name} must return a score for each of the {children.legal.size} moves. It "
                f"returns array{list(scores.shape)}."
            )
        lowest = jnp.finfo(jnp.float32).min
        return jnp.where(children.legal, jnp.nan_to_num(scores, nan=lowest), -jnp.inf)


class Frozen(NamedTuple):
    key: Array  # [2]
    visits: Array  # [N, A] int32: where the first N_scl visits to each node's children went


@dataclass(frozen=True, kw_only=True)
class Contempt(Puct):
    """Search-contempt (Joshi, 2025): the opponent's replies freeze after some visits."""

    contempt: int  # N_scl

    def prepare_root(self, key: Array, logits: Array, legal: Array) -> tuple[Array, Frozen]:
        visits = jnp.zeros((self.simulations + 1, len(logits)), jnp.int32)
        # The noise keeps PUCT's key, so that a huge N_scl builds PUCT's very tree.
        own_key = streams.branch(key, streams.FROZEN_REPLIES)
        return super().prepare_root(key, logits, legal)[0], Frozen(own_key, visits)

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        """At the opponent's nodes, after N_scl visits: a child drawn by its frozen count."""
        frozen, nodes, visits = tree.extra_data, tree.embeddings, tree.node_visits[node]
        key = jax.random.fold_in(jax.random.fold_in(frozen.key, node), visits)
        ticket = jax.random.randint(key, (), 0, self.contempt)
        drawn = jnp.argmax(jnp.cumsum(frozen.visits[node]) > ticket)
        # A node's first visit is its own evaluation.
        players = nodes.state.current_player
        draws = (players[node] != players[tree.ROOT_INDEX]) & (visits > self.contempt)
        draws &= ~nodes.state.terminated[node]
        return jnp.where(draws, drawn, super().select_interior(key, tree, node, depth))

    def note_visit(self, tree: CompactTree, edge: tuple[Array, Array, Array]) -> Frozen:
        early = tree.nodes.visits[edge[:2]] <= self.contempt
        frozen = tree.extra_data
        return frozen._replace(visits=frozen.visits.at[edge].add(early, mode="drop"))

    def stock_loop(self, lower: int, upper: int, simulate: Callable, carry: Any) -> Any:
        def simulate_and_freeze(index: Array, carry: Any) -> Any:
            key, tree = simulate(index, carry)
            early = tree.children_visits.sum(axis=-1, keepdims=True) <= self.contempt
            visits = jnp.where(early, tree.children_visits, tree.extra_data.visits)
            return key, tree.replace(extra_data=tree.extra_data._replace(visits=visits))

        return jax.lax.fori_loop(lower, upper, simulate_and_freeze, carry)
