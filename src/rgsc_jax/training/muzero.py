"""MuZero as an agent: its samples, its unrolled loss, and Reanalyse."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from rgsc_jax.base.pytrees import put, take
from rgsc_jax.core.returns import n_step_returns
from rgsc_jax.games.game import Game
from rgsc_jax.networks.heads import squash, two_hot
from rgsc_jax.networks.muzero import MuZeroNet
from rgsc_jax.networks.network import MuZeroNetwork, Weights
from rgsc_jax.search.latent import LatentModel
from rgsc_jax.search.model import Model
from rgsc_jax.search.search import Search
from rgsc_jax.training.agents import Agent, Losses, Objective, is_stalled
from rgsc_jax.training.replay import Replay, Sample, pack_policy, unpack


@dataclass(frozen=True)
class MuZero(Agent):
    """It searches with a learnt model, and learns that by unrolling it along stored games."""

    network: MuZeroNetwork
    unroll: int = field(kw_only=True)

    def model(self, weights: Weights) -> Model:
        return LatentModel(self.network, weights, self.discount)

    def read(self, samples: Sample, slot: Array, symmetry: Array, key: Array) -> Any:
        return read_sequence(self.game, self.unroll, samples, slot, symmetry, key)

    def loss(
        self, weights: Weights, batch: Any, objective: Objective, groups: int | None
    ) -> tuple[Losses, Weights]:
        return unrolled_loss(objective, self.network.module(weights), batch), weights


class Sequence(NamedTuple):
    """A position from replay, and the targets of the K plies after it."""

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
    result = batch.outcome[0] * (1 - 2 * (steps % 2)) if game.has_bounded_value else 0.0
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


def unrolled_loss(objective: Objective, network: MuZeroNet, batch: Sequence) -> Losses:
    """The K unrolled steps together weigh as much as the first position."""
    latents = [network.represent(batch.observation)]
    for action in batch.actions.T:  # no scan, in which a convolution's gradient is slow on CPU
        # Half the gradient goes on from each step to the one before, so its total is bounded.
        before = optax.scale_gradient(latents[-1], 0.5) if len(latents) > 1 else latents[0]
        latents.append(network.advance(before, action))
    stacked, unroll = jnp.stack(latents, axis=1), len(latents) - 1
    predicted, value_logits = jax.vmap(network.predict)(stacked)
    shares = jnp.array([1] + [1 / unroll] * unroll) / 2

    # No move is masked: below the root, the prior is all that search knows of what is legal.
    policy = optax.softmax_cross_entropy(predicted.logits, batch.policies)
    if value_logits is None:
        value = (predicted.value - batch.values) ** 2
    else:
        value = _categorical_loss(value_logits, batch.values)
    terms = {
        "policy": (policy * shares).sum(axis=1).mean(),
        "value": (value * batch.has_value * shares).sum(axis=1).mean(),
    }
    if (logits := jax.vmap(network.reward_logits)(stacked[:, 1:])) is not None:
        terms["reward"] = (_categorical_loss(logits, batch.rewards) * batch.has_reward).mean()
    first = network.predict(latents[0]).prediction
    pairs = {"value": (predicted.value[:, 0], batch.values[:, 0])}
    pairs, heads, varied = objective.gathered(pairs, first, batch, batch.actions[:, 0])
    stalled = is_stalled(*pairs["value"], tanh=value_logits is None)
    total, metrics = objective.total(terms, {"value": stalled}, heads, varied)
    if value_logits is not None:
        beyond = jnp.abs(squash(pairs["value"][1])) > value_logits.shape[-1] // 2
        metrics["beyond_support"] = beyond.mean()
    return total, metrics


def _categorical_loss(logits: Array, target: Array) -> Array:
    """[...] the cross-entropy of [..., bins] logits from an unbounded value or reward."""
    return optax.softmax_cross_entropy(logits, two_hot(target, logits.shape[-1]))


class Seen(NamedTuple):
    observation: Array  # [B, H, W, C]
    legal_action_mask: Array  # [B, A] bool


@dataclass(frozen=True)
class Reanalyse:
    """Stored positions are searched again, and their targets rewritten. Regrets stay as played."""

    agent: Agent
    search: Search
    lanes: int  # positions that each worker searches at once
    batches: int
    n_step: int

    def __call__(self, weights: Weights, replay: Replay, keys: Array) -> Replay:
        """Renews adjacent slots from a random one, in each of [M] shards."""
        game = self.agent.game
        model = self.agent.model(weights)
        lanes = self.lanes
        batches = self.batches
        count, capacity = batches * lanes, replay.samples.outcome.shape[1]
        keys = jax.vmap(lambda key: jax.random.split(key, 1 + count))(keys)
        workers, sizes = jnp.arange(len(keys))[:, None], replay.rings.size[:, None]
        draw = jax.vmap(lambda key, size: jax.random.randint(key, (1,), 0, size))
        first = draw(keys[:, 0], sizes)
        # The last returns look n plies beyond the slots that are searched.
        slots = (first + jnp.arange(count + self.n_step)) % jnp.maximum(sizes, 1)
        searched = workers, jnp.where(jnp.arange(count) < sizes, slots[:, :count], capacity)

        def search_batch(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
            some, some_keys = arguments
            stored = jax.tree.map(_merge, take(replay.samples, (workers, some)))
            batch = jax.vmap(unpack, (None, 0, None))(game, stored, jnp.int32(0))
            seen = Seen(batch.observation, batch.legal)
            result = self.search(model, _merge(some_keys), seen)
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
                near.reward, near.value, near.left, near.ends, self.n_step, self.agent.discount
            )
            outcome = put(outcome, searched, returns[:, :count])
        position = samples.position._replace(policy=policy)
        renewed = samples._replace(position=position, outcome=outcome, link=link)
        return replay._replace(samples=renewed)


def _merge(x: Array) -> Array:
    return jax.lax.collapse(x, 0, 2)
