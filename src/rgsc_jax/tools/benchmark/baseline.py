"""Self-play as a user would write it from mctx's and Pgx's documentation.

It has our games and network and none of our search or training code. It keeps no replay and
computes no outcomes, which only flatters it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.settings.schema import SearchConfig


def stock_selfplay(
    game: Game,
    network: Network,
    config: SearchConfig,
    steps: int,
    weights: Weights,
    keys: Array,
    states: State,
) -> tuple[State, Any]:
    """The states after `steps` plies, and each ply's observation, policy and rewards."""
    from pgx.experimental import auto_reset  # not before `games` has set JAX up

    predict = network.evaluator(weights)

    def outputs(weights: Weights, states: State) -> dict[str, Array]:
        prediction = predict(states.observation)
        logits = jnp.where(states.legal_action_mask, prediction.logits, jnp.finfo(jnp.float32).min)
        return {"prior_logits": logits, "value": jnp.where(states.terminated, 0, prediction.value)}

    def recurrent_fn(
        weights: Weights, key: Array, action: Array, before: State
    ) -> tuple[Any, State]:
        after = jax.vmap(game.step)(before, action)
        reward = after.rewards[jnp.arange(len(action)), before.current_player]
        discount = jnp.where(after.terminated, 0.0, -1.0)
        judged = outputs(weights, after)
        return mctx.RecurrentFnOutput(reward=reward, discount=discount, **judged), after

    def step(states: State, key: Array) -> tuple[State, Any]:
        search_key, reset_key = jax.random.split(key)
        root = mctx.RootFnOutput(embedding=states, **outputs(weights, states))
        illegal = ~states.legal_action_mask
        common = weights, search_key, root, recurrent_fn, config.simulations, illegal
        if config.algorithm == "gumbel":
            considered = config.considered_actions
            output = mctx.gumbel_muzero_policy(*common, max_num_considered_actions=considered)
        else:
            output = mctx.muzero_policy(*common, dirichlet_alpha=config.dirichlet_alpha)
        reset_keys = jax.random.split(reset_key, len(output.action))
        advance = auto_reset(lambda state, action, _: game.step(state, action), game.env.init)
        after = jax.vmap(advance)(states, output.action, reset_keys)
        return after, (states.observation, output.action_weights, after.rewards)

    states, plies = jax.lax.scan(step, states, jax.random.split(keys[0], steps))
    return states, jax.tree.map(lambda x: x.swapaxes(0, 1), plies)
