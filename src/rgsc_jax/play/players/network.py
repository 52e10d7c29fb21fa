"""A snapshot of a run as a player."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.game import Game, State
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.players.player import DevicePlayer
from rgsc_jax.search.search import Search, tree_bytes
from rgsc_jax.settings import Config, on_board_of
from rgsc_jax.settings.schema import SearchConfig
from rgsc_jax.store import Snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.build import make_agent, make_search


@dataclass(frozen=True)
class NetworkPolicy:
    """The run's own kind of search with no root noise, or at 0 simulations the raw policy."""

    agent: Agent
    config: SearchConfig
    search: Search = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "search", make_search(self.config))

    @classmethod
    def of(
        cls,
        game: Game,
        trained: Config,
        simulations: int | None = None,
        temperature: float = 0.0,
        contempt: int | None = None,
        rollout_weight: float | None = None,
    ) -> "NetworkPolicy":
        """Any `contempt`, even 0, makes the search PUCT."""
        if rollout_weight and trained.agent == "muzero":
            raise UsageError("MuZero has no rules to roll out. Leave out --rollout-weight.")
        if rollout_weight and not game.has_bounded_value:
            raise UsageError(f"{game.name} may never end. Leave out --rollout-weight.")
        simulations = trained.search.simulations if simulations is None else simulations
        own_weight = trained.search.rollout_weight
        config = dataclasses.replace(
            trained.search,
            simulations=simulations,
            # A longer Gumbel search also looks at more moves, up to mctx's default of 16.
            considered_actions=max(trained.search.considered_actions, min(16, simulations // 4)),
            algorithm=trained.search.algorithm if contempt is None else "puct",
            contempt=contempt or 0,
            rollout_weight=own_weight if rollout_weight is None else rollout_weight,
            loop="tuned",
            rounds=False,  # so that a match, the page and GTP all search alike
            dirichlet_fraction=0.0,
            temperature=temperature,
        )
        on_board = make_agent(on_board_of(trained, game.name))
        return cls(dataclasses.replace(on_board, game=game), config)

    @property
    def game_bytes(self) -> int:
        """The memory that choosing one move takes."""
        return tree_bytes(self.agent.game, self.config.simulations, self.agent.network.latent_bytes)

    def player(self, weights: Weights) -> DevicePlayer:
        return DevicePlayer("network", self, weights, self.game_bytes)

    def __call__(self, weights: Weights, keys: Array, states: State) -> Array:
        return self.judge(weights, keys, states)[0]

    def judge(self, weights: Weights, keys: Array, states: State) -> tuple[Array, Array]:
        """[B] the move, and [B] the value: the value head's, or with search the move's Q."""
        model = self.agent.model(weights)
        if self.config.simulations:
            result = self.search(model, keys, states)
            return result.action, result.action_value
        prediction = model.evaluate(states.observation)
        noise = jax.vmap(lambda key: jax.random.gumbel(key, prediction.logits.shape[1:]))(keys)
        noisy = prediction.logits + self.config.temperature * noise
        scores = mask_logits(noisy, states.legal_action_mask)
        return jnp.argmax(scores, axis=1), prediction.value


class NetworkPlayer(DevicePlayer):
    def __init__(self, game: Game, snapshot: Snapshot, *options: Any, **named: Any) -> None:
        """The options are those of `NetworkPolicy.of`."""
        policy = NetworkPolicy.of(game, snapshot.run.config, *options, **named)
        self.search, self.weights = policy.config, load_weights(snapshot)
        super().__init__(str(snapshot), policy, self.weights, policy.game_bytes)
