"""MuZero's samples: a position from replay, and the targets of the K plies after it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import Game
from rgsc_jax.learn.replay import Sample, unpack


class Sequence(NamedTuple):
    observation: Array  # [H, W, C] of the first position
    targets: dict[str, Array]  # [] its heads'
    actions: Array  # [K]
    rewards: Array  # [K] for each action
    policies: Array  # [K + 1, A]; all zero where nothing was searched
    values: Array  # [K + 1] for the player to move
    has_reward: Array  # [K] bool
    has_value: Array  # [K + 1] bool


def read_sequence(
    game: Game, unroll: int, samples: Sample, slot: Array, symmetry: Array, key: Array
) -> Sequence:
    """From one slot of a shard's [R] samples. Later plies are newer, so none is overwritten.

    Past the end of a game the state is absorbing: whatever the action, there is no reward and
    the result stands. Past a time limit or the edge of a stored part, nothing is known.
    """
    steps = jnp.arange(unroll + 1)
    plies = take(samples, (slot + steps) % len(samples.outcome))
    link, batch = plies.link, jax.vmap(unpack, (None, 0, None))(game, plies, symmetry)
    assert link is not None
    played, absorbed = steps <= link.left[0], link.ends[0]
    turned = jnp.asarray(np.argsort(game.action_symmetries))[symmetry, link.action]
    at_random = jax.random.randint(key, steps.shape, 0, game.num_actions)
    result = 0.0 if game.solo else batch.outcome[0] * (1 - 2 * (steps % 2))
    return Sequence(
        observation=batch.observation[0],
        targets=take(batch.targets, 0),
        actions=jnp.where(played, turned, at_random)[:-1],
        rewards=jnp.where(played, link.reward, 0.0)[:-1],
        policies=jnp.where(played[:, None], batch.policy, 0.0),
        values=jnp.where(played, batch.outcome, result),
        has_reward=(played | absorbed)[:-1],
        has_value=played | absorbed,
    )
