"""Gumbel AlphaZero (Danihelka et al., 2022), with mctx's selection rules. Functions take one tree.

`mctx.gumbel_muzero_policy` draws the noise of a whole batch from one key, which would tie a
lane's games to how lanes are spread over devices. So the first and last steps are here.
"""

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.core.losses import mask_logits
from rgsc_jax.learn.search.algorithm import Algorithm
from rgsc_jax.learn.search.puct import puct_scores


class Gumbel(Algorithm):
    def sigma(self, tree: mctx.Tree, node: Array) -> Array:
        """[A] σ(Q) = (50 + the most visits) · c_scale · Q, with unvisited moves' Q completed."""
        scale, rescale = self.config.value_scale, self.config.rescale_values
        return mctx.qtransform_completed_by_mix_value(
            tree, node, value_scale=scale, rescale_values=rescale
        )

    def prepare_root(
        self, key: Array, logits: Array, legal: Array
    ) -> tuple[Array, mctx.GumbelMuZeroExtraData]:
        noise = jax.random.gumbel(key, logits.shape) * (self.config.temperature > 0)
        return logits, mctx.GumbelMuZeroExtraData(root_gumbel=noise)

    def select_root(self, key: Array, tree: mctx.Tree, node: Array) -> Array:
        return mctx.gumbel_muzero_root_action_selection(
            key,
            tree,
            node,
            num_simulations=self.config.simulations,
            max_num_considered_actions=self.config.considered_actions,
            qtransform=self.sigma,
        )

    def select_interior(self, key: Array, tree: mctx.Tree, node: Array, depth: Array) -> Array:
        if self.noisy:  # Gumbel's own rule would never try a move again after one unlucky draw
            return jnp.argmax(puct_scores(tree, node, self.unbounded))
        return mctx.gumbel_muzero_interior_action_selection(
            key, tree, node, depth, qtransform=self.sigma
        )

    def conclude(self, key: Array, tree: mctx.Tree, ply: Array | None) -> tuple[Array, Array]:
        """The survivor of sequential halving, and the policy improved by the completed Q."""
        root = tree.ROOT_INDEX
        improved = tree.children_prior_logits[root] + self.sigma(tree, root)
        visits = tree.children_visits[root]
        scores = jnp.where(visits == visits.max(), improved + tree.extra_data.root_gumbel, -jnp.inf)
        action = jnp.argmax(scores)
        if ply is not None and self.config.sampled_plies:
            # Gumbel's own noise fades as the policy sharpens, and the openings lose their variety.
            drawn = jax.random.categorical(key, jnp.log(visits))
            action = jnp.where(ply < self.config.sampled_plies, drawn, action)
        return action, jax.nn.softmax(mask_logits(improved, ~tree.root_invalid_actions))
