"""MuZero's Reanalyse: stored positions are searched again, and their targets rewritten in place."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import put, take
from rgsc_jax.core.returns import n_step_returns
from rgsc_jax.games.game import Game
from rgsc_jax.learn.replay import Replay, pack_policy, unpack
from rgsc_jax.learn.search.model import Model
from rgsc_jax.learn.search.search import search
from rgsc_jax.settings.schema import Config


class Seen(NamedTuple):
    observation: Array  # [B, H, W, C]
    legal_action_mask: Array  # [B, A] bool


def reanalyse(game: Game, config: Config, model: Model, replay: Replay, keys: Array) -> Replay:
    """Renews adjacent slots from a random one, in each of [M] shards. Regrets stay as played."""
    lanes, settings = config.selfplay.lanes, config.muzero
    batches = math.ceil(settings.reanalyse * config.steps_per_iteration)
    count, capacity = batches * lanes, replay.samples.outcome.shape[1]
    keys = jax.vmap(lambda key: jax.random.split(key, 1 + count))(keys)
    workers, sizes = jnp.arange(len(keys))[:, None], replay.rings.size[:, None]
    first = jax.vmap(lambda key, size: jax.random.randint(key, (1,), 0, size))(keys[:, 0], sizes)
    # The last returns look n plies beyond the slots that are searched.
    slots = (first + jnp.arange(count + settings.n_step)) % jnp.maximum(sizes, 1)
    searched = workers, jnp.where(jnp.arange(count) < sizes, slots[:, :count], capacity)

    def search_batch(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
        some, some_keys = arguments
        stored = jax.tree.map(_merge, take(replay.samples, (workers, some)))
        batch = jax.vmap(unpack, (None, 0, None))(game, stored, jnp.int32(0))
        seen = Seen(batch.observation, batch.legal)
        result = search(model, config.search, _merge(some_keys), seen)
        found = pack_policy(result.policy), result.action_value
        return jax.tree.map(lambda x: x.reshape(-1, lanes, *x.shape[1:]), found)

    def by_batch(x: Array) -> Array:
        return x.reshape(len(x), batches, lanes, *x.shape[2:]).swapaxes(0, 1)

    found = jax.lax.map(search_batch, (by_batch(slots[:, :count]), by_batch(keys[:, 1:])))
    found = jax.tree.map(lambda x: jax.lax.collapse(x.swapaxes(0, 1), 1, 3), found)
    samples: Any = replay.samples
    policy, value = put((samples.position.policy, samples.link.value), searched, found)
    link, outcome = samples.link._replace(value=value), samples.outcome
    if model.unbounded:  # a board game's outcome is a fact
        near = take(link, (workers, slots))
        returns = jax.vmap(n_step_returns, (0, 0, 0, 0, None, None))(
            near.reward, near.value, near.left, near.ends, settings.n_step, settings.discount
        )
        outcome = put(outcome, searched, returns[:, :count])
    position = samples.position._replace(policy=policy)
    return replay._replace(samples=samples._replace(position=position, outcome=outcome, link=link))


def _merge(x: Array) -> Array:
    return jax.lax.collapse(x, 0, 2)
