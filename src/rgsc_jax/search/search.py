"""One search from each of a batch of positions."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games.game import Game, State
from rgsc_jax.search.algorithms import Algorithm, Gumbel
from rgsc_jax.search.chance_loop import chance_loop
from rgsc_jax.search.model import Model, TrueRules
from rgsc_jax.search.playouts import WithRollouts
from rgsc_jax.search.rounds import rounds_loop
from rgsc_jax.search.simulations import tuned_loop


class SearchResult(NamedTuple):
    action: Array  # [B] the move to play
    action_value: Array  # [B] its Q for the mover: the paper's V_selected
    policy: Array  # [B, A] the policy target
    tree: mctx.Tree  # [B, N, ...] whose embeddings are `Node`s
    prior_logits: Array | None = None  # [B, A] the network's at the root, before any noise


@dataclass(frozen=True)
class Search:
    algorithm: Algorithm
    stock_loop: bool = False  # mctx's loop in place of ours, which builds the same trees sooner
    symmetries: bool = False
    no_repeats: bool = False
    rollout_weight: float = 0.0

    def __call__(
        self, model: Model, keys: Array, states: State, plies: Array | None = None
    ) -> SearchResult:
        """Searches [B] unfinished states. A lane's result depends on its own key and state alone.

        Self-play gives the [B] `plies` played so far, so that early moves can be sampled.
        """
        game = model.game if isinstance(model, TrueRules) else None
        algorithm, model = self._parts(model, keys)
        loop = algorithm.stock_loop if self.stock_loop else _tuned(algorithm, model)
        if isinstance(algorithm, Gumbel) and algorithm.rounds and not self.stock_loop:
            loop = rounds_loop(algorithm, model.expand)
        if game and algorithm.noisy:  # mctx has no loop that draws
            rules = algorithm.select_root, algorithm.select_interior, model.expand
            loop = chance_loop(game, *rules, algorithm.note_visit)
        root = model.root(game.imagined(states, keys) if game else states)
        result = _conclude(algorithm, keys, _build(algorithm, model, keys, root, loop), plies)
        return result._replace(prior_logits=root.prior_logits)

    def plant(self, model: Model, keys: Array, states: State) -> mctx.Tree:
        """With `grow` and `conclude`, the same search in stages, in a game without chance."""
        algorithm, model = self._parts(model, keys)
        return _build(algorithm, model, keys, model.root(states), lambda *loop: loop[-1])

    def grow(self, model: Model, keys: Array, tree: mctx.Tree, done: int, wanted: int) -> mctx.Tree:
        """The tree after `wanted` simulations, of which it holds `done`."""
        return _tuned(*self._parts(model, keys))(done, wanted, None, (keys, tree))[1]

    def conclude(self, model: Model, keys: Array, tree: mctx.Tree) -> SearchResult:
        return _conclude(self._parts(model, keys)[0], keys, tree, None)

    def _parts(self, model: Model, keys: Array) -> tuple[Algorithm, Model]:
        noisy = False
        if isinstance(model, TrueRules):
            noisy, turns = model.game.random_steps, len(model.game.cell_symmetries) > 1
            turned = self.symmetries and turns
            own_keys = streams.branch(keys, streams.SYMMETRIES) if turned else None
            model = dataclasses.replace(model, no_repeats=self.no_repeats, keys=own_keys)
        if self.rollout_weight:
            assert isinstance(model, TrueRules)
            model = WithRollouts(model, self.rollout_weight, streams.branch(keys, streams.ROLLOUTS))
        return dataclasses.replace(self.algorithm, unbounded=model.unbounded, noisy=noisy), model


def _tuned(algorithm: Algorithm, model: Model) -> mctx.LoopFn:
    rules = algorithm.select_root, algorithm.select_interior
    return tuned_loop(*rules, model.expand, algorithm.note_visit)


def _build(
    algorithm: Algorithm, model: Model, keys: Array, root: mctx.RootFnOutput, loop: mctx.LoopFn
) -> mctx.Tree:
    noise_keys, _ = jax.vmap(jax.random.split, out_axes=1)(keys)
    legal = root.embedding.state.legal_action_mask
    logits, extra_data = jax.vmap(algorithm.prepare_root)(noise_keys, root.prior_logits, legal)
    return mctx.search(
        params=None,
        rng_key=keys[0],  # unused: a tree holds its own randomness
        root=root.replace(prior_logits=logits),
        recurrent_fn=model.expand,
        root_action_selection_fn=algorithm.select_root,
        interior_action_selection_fn=algorithm.select_interior,
        num_simulations=algorithm.simulations,
        invalid_actions=~legal,
        extra_data=extra_data,
        loop_fn=jax.named_scope("simulations")(loop),  # by that name a plan finds it
    )


def _conclude(
    algorithm: Algorithm, keys: Array, tree: mctx.Tree, plies: Array | None
) -> SearchResult:
    _, move_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
    action, policy = jax.vmap(algorithm.conclude)(move_keys, tree, plies)
    return SearchResult(action, tree.summary().qvalues[jnp.arange(len(keys)), action], policy, tree)


def tree_bytes(game: Game, simulations: int, latent_bytes: int = 0) -> int:
    """About the size of one search tree: six arrays over the actions, and a state, per node."""
    state = latent_bytes or size_in_bytes(game.shapes.replace(observation=None))
    return (simulations + 1) * (6 * 4 * game.num_actions + state)
