"""The jitted functions of a configuration, shared by runs that differ only in seed or length."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding

from rgsc_jax.control import make_method, method_class
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import reach
from rgsc_jax.networks.network import Network
from rgsc_jax.settings.schema import Config, StrengthConfig, SupervisedConfig, check_ranking_groups
from rgsc_jax.training.agents import Agent, make_agent
from rgsc_jax.training.gate import Gate
from rgsc_jax.training.learner import Learner
from rgsc_jax.training.mesh import REPLICATED, SHARDED, per_device
from rgsc_jax.training.selfplay import SelfPlay


def make_network(config: Config) -> Network:
    return make_agent(config).network


class Programs:
    def __init__(self, config: Config, mesh: Mesh) -> None:
        game, agent, method = make_game(config.game), make_agent(config), make_method(config)
        if method.regret_heads:
            check_ranking_groups(config.learner)
        self.selfplay = selfplay = SelfPlay(game, agent, method, config)
        self.learner = learner = Learner(agent, config.learner, mesh)
        heads = dataclasses.replace(learner, heads_only=True)

        replicated = functools.partial(jax.jit, out_shardings=NamedSharding(mesh, REPLICATED))
        sharded = functools.partial(jax.jit, out_shardings=NamedSharding(mesh, SHARDED))
        self.init_learner = replicated(learner.init)
        self.init_workers = sharded(selfplay.init)
        self.reach = sharded(per_device(mesh, functools.partial(reach, game), SHARDED))
        iteration = per_device(mesh, selfplay.iteration, REPLICATED, SHARDED, SHARDED)
        self.play = sharded(iteration, donate_argnums=(1, 2))
        self.update = replicated(learner.update, donate_argnums=0)
        self.update_heads = replicated(heads.update, donate_argnums=0)
        self.judge = replicated(Gate(game, agent, config, mesh).judge)
        # A copy on every device. Apart from self-play, so that its program holds no collective.
        self.replicate = replicated(lambda tree: jax.tree.map(jnp.copy, tree))


@functools.lru_cache(maxsize=8)
def _programs(config: Config, mesh: Mesh, agent: Agent, method: type) -> Programs:
    """The last two are only in the key: a user's class may have changed under its name."""
    return Programs(config, mesh)


def programs_for(config: Config, mesh: Mesh) -> Programs:
    iterations = config.iterations if config.archive_grows else 1
    plain = dataclasses.replace(
        config,
        seed=0,
        iterations=iterations,
        snapshot_every=1,
        init_from="",
        records="",
        supervised=SupervisedConfig(),
        strength=StrengthConfig(),
    )
    method: type = method_class(config.method)
    return _programs(plain, mesh, make_agent(config), method)
