"""Replay: a ring buffer on the device, one shard per worker, holding positions as bits."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import Ring, for_each, put, put_each, take, tile
from rgsc_jax.games.game import Game, State

_POLICY_UNIT = 2**16 - 1


class Packed(NamedTuple):
    """A searched position as it is stored."""

    observation: Array  # [⌈H·W·C / 8⌉] uint8, and then the bytes of any real planes
    legal: Array  # [⌈A / 8⌉] uint8
    policy: Array  # [A] uint16, in units of 1 / 65535
    tails: Array | None = None  # [2, A] as `tail_targets` gives them


class Link(NamedTuple):
    """What joins a sample to the next. A game, or a part of one, lies in adjacent slots."""

    action: Array  # [] int16
    reward: Array  # []
    value: Array  # [] V_selected
    left: Array  # [] int32: the plies that follow in those slots
    ends: Array  # [] bool: whether the game ended, by its rules, with the last of them


class Sample(NamedTuple):
    position: Packed
    outcome: Array  # [] the value's target for the player to move: z, or a return
    targets: dict[str, Array]  # [] of each of the method's heads
    link: Link | None = None  # MuZero's
    owners: Array | None = None  # [H·W] int8 at the game's end: 1 for the player to move
    action: Array | None = None  # [] int16, for a head that has an output for each move
    weight: Array | None = None  # [] the method's `replay_weight`


class Replay(NamedTuple):
    samples: Sample  # [M, R]
    rings: Ring  # [M]


class Batch(NamedTuple):
    observation: Array  # [B, H, W, C] bool, or float32 with real planes
    legal: Array  # [B, A] bool
    policy: Array  # [B, A]
    outcome: Array  # [B]
    targets: dict[str, Array]  # [B]
    owners: Array | None = None  # [B, H·W]
    action: Array | None = None  # [B]
    tails: Array | None = None  # [B, 2, A]


def pack(game: Game, state: State, policy: Array) -> Packed:
    observation = jnp.packbits(state.observation.ravel().astype(bool))
    if game.real_planes:
        reals = state.observation[..., np.array(game.real_planes)].astype(jnp.float32)
        observation = jnp.concatenate([observation, reals.ravel().view(jnp.uint8)])
    return Packed(observation, jnp.packbits(state.legal_action_mask), pack_policy(policy))


def pack_policy(policy: Array) -> Array:
    return jnp.round(policy * _POLICY_UNIT).astype(jnp.uint16)


def unpack_policy(packed: Array) -> Array:
    policy = packed.astype(jnp.float32)
    return policy / jnp.maximum(policy.sum(axis=-1, keepdims=True), 1)


def blank_position(game: Game) -> Packed:
    shapes = jax.eval_shape(functools.partial(pack, game), game.shapes, jnp.zeros(game.num_actions))
    return jax.tree.map(jnp.zeros_like, shapes)


def empty_replay(blank: Sample, workers: int, capacity: int) -> Replay:
    return Replay(tile(blank, workers, capacity), tile(Ring.empty(), workers))


def flattened(replay: Replay) -> Replay:
    """Its shards end to end, as `add_game` writes them. A TPU copies an array to reshape it, so
    self-play does that once for all of an iteration's games."""
    axes = replay.samples.outcome.ndim
    merged = jax.tree.map(lambda x: jax.lax.collapse(x, 0, axes), replay.samples)
    return replay._replace(samples=merged)


def shaped_like(replay: Replay, like: Replay) -> Replay:
    return jax.tree.map(lambda x, old: x.reshape(old.shape), replay, like)


def add_game(replay: Replay, worker: Array, samples: Sample, played: Array) -> Replay:
    """Appends the [T] samples under `played` to a worker's shard, or those of [n] workers."""
    total = replay.samples.outcome.size
    capacity = total // replay.rings.size.size
    claim = for_each(worker, functools.partial(Ring.claim, capacity=capacity))
    ring, slots = claim(take(replay.rings, worker), played)
    slots = jnp.where(slots < capacity, jnp.expand_dims(worker, -1) * capacity + slots, total)
    written = put(flattened(replay).samples, slots, samples)
    return shaped_like(Replay(written, put_each(replay.rings, worker, ring)), replay)


def draw(game: Game, read: Callable, per_worker: int, replay: Replay, keys: Array) -> Any:
    """An agent's `read` of random slots, worker after worker, each under a random symmetry."""

    def from_shard(shard: Replay, key: Array) -> Any:
        slot_key, symmetry_key = jax.random.split(key)
        slots = jax.random.randint(slot_key, (per_worker,), 0, shard.rings.size)
        if (weights := shard.samples.weight) is not None:
            weights = jnp.where(jnp.arange(weights.size) < shard.rings.size, weights, 0)
            weighed = jax.random.choice(slot_key, weights.size, (per_worker,), p=weights)
            # Evenly if all are 0. Rounding in a long sum could choose a slot that is empty.
            slots = jnp.where(weights.any() & (weighed < shard.rings.size), weighed, slots)
        symmetries = jax.random.randint(symmetry_key, (per_worker,), 0, len(game.cell_symmetries))
        own_keys = jax.random.split(streams.branch(key, streams.ACTIONS_PAST_THE_END), per_worker)
        return jax.vmap(read, (None, 0, 0, 0))(shard.samples, slots, symmetries, own_keys)

    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), jax.vmap(from_shard)(replay, keys))


def unpack(game: Game, sample: Sample, symmetry: Array) -> Batch:
    """One sample, turned by one of the game's symmetries."""
    cells = jnp.asarray(game.cell_symmetries)[symmetry]
    actions = jnp.asarray(game.action_symmetries)[symmetry]
    position, shape = sample.position, game.observation_shape
    bits = math.prod(shape)
    planes = jnp.unpackbits(position.observation, count=bits).reshape(game.cells, -1) > 0
    if game.real_planes:
        reals = position.observation[math.ceil(bits / 8) :].view(jnp.float32)
        planes = planes.astype(jnp.float32)
        planes = planes.at[:, np.array(game.real_planes)].set(reals.reshape(game.cells, -1))
    legal = jnp.unpackbits(position.legal, count=game.num_actions)
    policy, observation = unpack_policy(position.policy[actions]), planes[cells].reshape(shape)
    owners = None if sample.owners is None else sample.owners[cells].astype(jnp.float32)
    action = None if sample.action is None else jnp.argmax(actions == sample.action)
    tails = take(position.tails, (..., actions))
    lessons = policy, sample.outcome, sample.targets, owners, action, tails
    return Batch(observation, legal[actions] > 0, *lessons)
