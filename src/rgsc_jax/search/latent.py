"""MuZero's learnt model, as the root and recurrent functions that mctx asks for."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.core.losses import mask_logits
from rgsc_jax.networks.heads import Prediction, expectation
from rgsc_jax.networks.network import MuZeroNetwork, Weights
from rgsc_jax.search.model import Node


class Latent(NamedTuple):
    """In place of a node's Pgx state. Below the root all is legal, and nothing is known to end."""

    hidden: Array  # [h, w, channels]
    legal_action_mask: Array  # [A] bool
    terminated: Array  # [] bool
    current_player: Array  # [] bool: false for the root's


class LatentModel:
    def __init__(self, network: MuZeroNetwork, weights: Weights, discount: float) -> None:
        self._network, self._weights = network, weights
        self.unbounded = network.module(weights).unbounded
        # On a board the players alternate, so −1 turns a child's value to its parent's view.
        self._discount = discount if self.unbounded else -1.0

    def evaluate(self, observation: Array) -> Prediction:
        return self._network.predict(self._weights, observation)

    def root(self, states: Any) -> mctx.RootFnOutput:
        """Of [B] states it reads the observations and the legal moves alone."""
        module, legal = self._network.module(self._weights), states.legal_action_mask
        hidden = module.represent(states.observation)
        prediction = module.predict(hidden).prediction
        latent = Latent(hidden, legal, *jnp.zeros((2, len(legal)), bool))
        node = Node(latent, jnp.zeros(len(legal), jnp.int32), prediction.heads)
        logits = mask_logits(prediction.logits, legal)
        return mctx.RootFnOutput(prior_logits=logits, value=prediction.value, embedding=node)

    def expand(self, params: Any, key: Array, action: Array, parent: Node) -> tuple[Any, Node]:
        module = self._network.module(self._weights)
        hidden = module.advance(parent.state.hidden, action)
        logits, value, *_ = module.predict(hidden).prediction
        rewards = module.reward_logits(hidden)
        output = mctx.RecurrentFnOutput(
            reward=jnp.zeros_like(value) if rewards is None else expectation(rewards),
            discount=jnp.full_like(value, self._discount),
            prior_logits=logits,
            value=value,
        )
        # No game can restart from a latent node, so it keeps its root's heads.
        above = parent.state
        any_move = jnp.ones(logits.shape, bool)
        latent = Latent(hidden, any_move, above.terminated, ~above.current_player)
        return output, parent._replace(state=latent, depth=parent.depth + 1)
