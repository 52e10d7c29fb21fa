"""One search from each of a batch of positions."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.learn.search.algorithm import Algorithm
from rgsc_jax.learn.search.chance_loop import chance_loop
from rgsc_jax.learn.search.contempt import Contempt
from rgsc_jax.learn.search.gumbel import Gumbel
from rgsc_jax.learn.search.model import Model, TrueRules, blind
from rgsc_jax.learn.search.puct import Puct
from rgsc_jax.learn.search.rollouts import WithRollouts
from rgsc_jax.learn.search.tuned_loop import tuned_loop
from rgsc_jax.settings.schema import SearchConfig

ALGORITHMS: dict[str, type[Gumbel | Puct]] = {"gumbel": Gumbel, "puct": Puct}


class SearchResult(NamedTuple):
    action: Array  # [B] the move to play
    action_value: Array  # [B] its Q for the mover: the paper's V_selected
    policy: Array  # [B, A] the policy target
    tree: mctx.Tree  # [B, N, ...] whose embeddings are `Node`s
    prior_logits: Array | None = None  # [B, A] the network's at the root, before any noise


def search(
    model: Model,
    config: SearchConfig,
    keys: Array,
    states: State,
    plies: Array | None = None,
) -> SearchResult:
    """Searches [B] unfinished states. A lane's result depends on its own key and state alone.

    Self-play gives the [B] `plies` played so far, so that early moves can be sampled.
    """
    game = model.game if isinstance(model, TrueRules) else None
    algorithm, model = _parts(model, config, keys)
    loop = _tuned(algorithm, model) if config.loop == "tuned" else algorithm.stock_loop
    if game and algorithm.noisy:  # mctx has no loop that draws
        rules = algorithm.select_root, algorithm.select_interior, model.expand
        loop = chance_loop(game, *rules, algorithm.note_visit)
    root = model.root(blind(game, states, keys) if game else states)
    result = _conclude(algorithm, keys, _build(algorithm, model, keys, root, loop), plies)
    return result._replace(prior_logits=root.prior_logits)


def plant(model: Model, config: SearchConfig, keys: Array, states: State) -> mctx.Tree:
    """With `grow` and `conclude`, the same search in stages, in a game without chance."""
    algorithm, model = _parts(model, config, keys)
    return _build(algorithm, model, keys, model.root(states), lambda *loop: loop[-1])


def grow(
    model: Model, config: SearchConfig, keys: Array, tree: mctx.Tree, done: int, wanted: int
) -> mctx.Tree:
    """The tree after `wanted` simulations, of which it holds `done`."""
    return _tuned(*_parts(model, config, keys))(done, wanted, None, (keys, tree))[1]


def conclude(model: Model, config: SearchConfig, keys: Array, tree: mctx.Tree) -> SearchResult:
    return _conclude(_parts(model, config, keys)[0], keys, tree, None)


def _parts(model: Model, config: SearchConfig, keys: Array) -> tuple[Algorithm, Model]:
    kind = Contempt if config.contempt else ALGORITHMS[config.algorithm]
    noisy = isinstance(model, TrueRules) and model.game.random_steps
    if isinstance(model, TrueRules):
        turns = config.symmetries and len(model.game.cell_symmetries) > 1
        own_keys = jax.vmap(jax.random.fold_in, (0, None))(keys, 2**31 - 2) if turns else None
        model = dataclasses.replace(model, no_repeats=config.no_repeats, keys=own_keys)
    if config.rollout_weight:
        assert isinstance(model, TrueRules)
        rollout_keys = jax.vmap(jax.random.fold_in, (0, None))(keys, 2**31 - 1)
        model = WithRollouts(model, config.rollout_weight, rollout_keys)
    return kind(config, model.unbounded, noisy), model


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
        num_simulations=algorithm.config.simulations,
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
