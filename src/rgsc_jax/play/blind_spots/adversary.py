"""An adversary. With its opponent frozen, a game of two is a game of one player with chance."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import select
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.chance import AsPgx, ChanceRules, Outcome, View
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.learn.agents import Agent
from rgsc_jax.learn.networks.network import Network, Weights
from rgsc_jax.learn.trainer import Trainer
from rgsc_jax.settings.schema import Config
from rgsc_jax.store.configure import configure

_SETTINGS: dict[str, Any] = {
    "method": "alphazero",
    "preset": "cpu",
    "search": {"simulations": 4, "value_scale": 0.5, "rescale_values": False},
    "learner": {"learning_rate": 0.001, "updates": 20, "paced_updates": True},
    "muzero": {"discount": 1.0, "n_step": 8, "regret_horizon": 1},
    "selfplay": {"states": 2048},
}


class World(NamedTuple):
    state: State  # of the game of two, without its observation
    player: Array  # [] the adversary's id in it


class AgainstFrozen(ChanceRules):
    """The victim draws its moves from its raw policy, and those draws are the chance."""

    num_players, random_steps = 1, True

    def __init__(self, victim: Agent, weights: Weights) -> None:
        self._game, self._victim, self._weights = victim.game, victim, weights
        self.env = AsPgx(self)

    def new_world(self, key: Array) -> World:
        start_key, side_key, reply_key = jax.random.split(key, 3)
        player = jax.random.bernoulli(side_key).astype(jnp.int32)
        # A victim that begins does so at random, which keeps the network out of every restart.
        state = self._replies(self._game.draw_initial(start_key), player, reply_key, False)
        return self._world(state, player)

    def advance(self, world: World, action: Array, key: Array) -> Outcome:
        own_key, reply_key = jax.random.split(key)
        state = self._step(self._game.observed(world.state), action, own_key)
        state = self._replies(state, world.player, reply_key, True)
        reward = self._game.outcomes(state, self._victim.margin_share)[world.player]
        reward = jnp.where(state.terminated, reward, 0)[None]
        return Outcome(self._world(state, world.player), reward, state.terminated, state.truncated)

    def view(self, world: World) -> View:
        state = self._game.observed(world.state)
        return View(state.observation, state.legal_action_mask)

    def _replies(self, state: State, player: Array, key: Array, thinks: bool) -> State:
        def is_due(carry: tuple[State, Array]) -> Array:
            return (carry[0].current_player != player) & ~carry[0].terminated & ~carry[0].truncated

        def reply(carry: tuple[State, Array]) -> tuple[State, Array]:
            state, (key, move_key, step_key) = carry[0], jax.random.split(carry[1], 3)
            logits = jnp.zeros(self._game.num_actions)
            if thinks:
                evaluate = self._victim.network.evaluator(self._weights)
                logits = evaluate(state.observation[None]).logits[0]
            legal = self._game.without_repeats(state).legal_action_mask
            action = jax.random.categorical(move_key, mask_logits(logits, legal))
            return self._step(state, action, step_key), key

        if self._game.extra_turns:
            return jax.lax.while_loop(is_due, reply, (state, key))[0]
        return select(is_due((state, key)), reply((state, key))[0], state)

    def _step(self, state: State, action: Array, key: Array) -> State:
        return self._game.step(state.with_key(key) if self._game.has_chance else state, action)

    def _world(self, state: State, player: Array) -> World:
        if self._game.has_chance:  # equal positions must be equal worlds
            state = state.with_key(jnp.zeros(2, jnp.uint32))
        return World(state.replace(observation=None), player)


def against_frozen(victim: Agent, weights: Weights) -> type[Game]:
    """That game. A network reads it just as it reads the game of two."""
    game = victim.game

    class Adversary(Game):
        cell_actions, drops, real_planes = game.cell_actions, game.drops, game.real_planes
        has_bounded_value, has_owners = True, game.has_owners

        def __init__(self) -> None:
            rules = AgainstFrozen(victim, weights)
            super().__init__(f"{game.name} adversary", rules, game.max_plies, game.cell_symmetries)
            self.action_symmetries = game.action_symmetries

        def orient(self, observation: Array, planes: Array) -> Array:
            return game.orient(observation, planes)

        def features(self, observation: Array) -> Array:
            return game.features(observation)

    return Adversary


def train_adversary(
    victim: Agent, weights: Weights, trained: Config, seed: int
) -> Iterator[tuple[Network, Weights, int]]:
    """Its network, weights and states so far, after each iteration and without end.

    It begins as a copy of the victim. A MuZero's network is of another kind, so there it is new.
    """
    config = configure(game=against_frozen(victim, weights), seed=seed, **_SETTINGS)
    trainer = Trainer(dataclasses.replace(config, network=trained.network, own=trained.own))
    network, learner = trainer.selfplay.agent.network, trainer.init_learner()
    if trained.agent == "alphazero":
        copy = network.graft(jax.device_get(learner.weights), victim.network, weights)
        learner = learner._replace(weights=trainer.programs.replicate(copy))
    with trainer.compiling():
        state = trainer.state_of(learner, trainer.init_workers())
        positions, states = trainer.positions(state.workers), 0
    while True:
        state, positions, _ = trainer.iterate(state, positions)
        states += config.states_per_iteration
        yield network, jax.device_get(state.learner.playing), states
