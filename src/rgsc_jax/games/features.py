"""What a game may offer to make learning faster. A game that offers none of it still trains."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.games.board import Board
from rgsc_jax.games.env import State


class Features(Board):
    plane_names: tuple[str, ...] = ("own stones", "the opponent's stones")
    """What the first planes hold, for an exported network's description."""
    stride = 1
    """Cells, each way, that make one cell of MuZero's latent state."""

    def orient(self, observation: Array, planes: Array) -> Array:
        """[B, H, W, C] planes, turned so that both colours face the same task. Its own inverse."""
        return planes

    def features(self, observation: Array) -> Array:
        """[B, H, W, F] what a network with `network.features` reads, from oriented observations."""
        # A plane of ones tells empty cells from the zeros with which a convolution pads the edge.
        return jnp.concatenate([observation, jnp.ones_like(observation[..., :1])], axis=-1)

    def tactics(self, observation: Array) -> tuple[Array, Array] | None:
        """With `network.tactics`: [B, H, W, T] further planes, and [B, H, W] where a move is known
        to win at once. The network takes such a win without having to learn it."""
        return None

    def greed(self, state: State) -> Array:
        """[A] the logits of a beginner's moves, for `selfplay.beginner_share`."""
        return jnp.zeros(state.legal_action_mask.shape)

    def owners(self, state: State) -> Array | None:
        """[H, W] in a state that has ended: 1 for the cells that count for Black, −1 for White."""
        return None

    def margin(self, state: State) -> Array:
        """How clearly a game that has ended was won, from 0 to 1."""
        return jnp.float32(1)

    def points_as_margin(self, lead: Array) -> Array:
        return jnp.tanh(4 * jnp.abs(lead) / self.cells)

    def outcomes(self, state: State, margin_share: float) -> Array:
        """[players] the rewards. Two players' lie in [−1, 1], and `margin_share` of them has to be
        earned by the margin."""
        rewards = state.rewards if self.max_reward == 1 else state.rewards / self.max_reward
        if not margin_share or self.solo:
            return rewards
        return rewards * (1 - margin_share + margin_share * self.margin(state))

    @property
    def has_bounded_value(self) -> bool:
        """Whether every return lies in [−1, 1]."""
        return not self.solo

    @property
    def has_margins(self) -> bool:
        return type(self).margin is not Features.margin and not self.solo

    def value_scale(self, margin_share: float) -> str:
        """In words, for a network that was trained with that share."""
        if not self.has_bounded_value:
            return "A value is the expected discounted return."
        worth = "1" if self.max_reward == 1 else f"its points over {self.max_reward:g}"
        if margin_share and self.has_margins:
            worth = f"{1 - margin_share:g} by the narrowest margin, and nearly 1 by a wide one"
        return f"A value runs from -1 to 1. A sure win is worth {worth}."

    @functools.cached_property
    def has_owners(self) -> bool:
        return not self.has_chance and jax.eval_shape(self.owners, self.shapes) is not None

    def heuristic(self, stones: Array) -> Array:
        """Black's advantage on an unfinished board of [H, W] `stones`, as alpha-beta judges it."""
        return stones.sum()
