"""Builds the method, the agent and the compiled programs that the settings describe."""

import dataclasses
import functools
from math import inf
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.learn.agents import Agent, MuZero
from rgsc_jax.learn.gate import Gate
from rgsc_jax.learn.learner import Learner
from rgsc_jax.learn.losses import Objective
from rgsc_jax.learn.mesh import REPLICATED, SHARDED, is_cpu, jit, per_device
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.methods.go_exploit import (
    VARIANTS,
    GoExploit,
    SearchedCircular,
    SearchedReservoir,
    SearchedStates,
    SearchedStatesReservoir,
)
from rgsc_jax.learn.methods.interface import SearchControl
from rgsc_jax.learn.methods.katago import KataGoFork, KataGoForkWithChance
from rgsc_jax.learn.methods.rgsc import Rgsc, RgscSurprise, buffer_in
from rgsc_jax.learn.networks.heads import HeadShapes
from rgsc_jax.learn.networks.network import MuZeroNetwork, Network
from rgsc_jax.learn.networks.own_trunk import trunk_class
from rgsc_jax.learn.selfplay import SelfPlay
from rgsc_jax.settings.growth import NONE
from rgsc_jax.settings.schema import (
    Config,
    FinetuneConfig,
    NetworkConfig,
    StrengthConfig,
    SupervisedConfig,
    check_ranking_groups,
)

METHODS: dict[str, type[SearchControl]] = {
    "alphazero": SearchControl,
    "go-exploit": GoExploit,
    "katago-fork": KataGoFork,
    "rgsc": Rgsc,
    "rgsc-surprise": RgscSurprise,
}
_WITH_CHANCE: dict[type, type[SearchControl]] = {
    SearchedCircular: SearchedStates,
    SearchedReservoir: SearchedStatesReservoir,
    KataGoFork: KataGoForkWithChance,
}
"""In place of the methods that keep positions as moves."""
NUMBERS = ("restart_probability", "temperature", "ema")
"""λ, τ and α. They are arguments of self-play, so that another value compiles nothing."""


def make_method(config: Config) -> SearchControl:
    kind, control = _method_class(config), config.control
    if config.agent == "muzero" and kind.look not in (SearchControl.look, Rgsc.look):
        raise UsageError(
            f"{kind.__name__} looks at search trees, and MuZero's nodes are not positions. "
            "Leave out --agent muzero, or its `look`."
        )
    if config.archive_grows:  # a ring that the run cannot fill
        states = config.iterations * config.states_per_iteration // config.workers
        control = dataclasses.replace(control, archive_capacity=states + 1)
    game, method = make_game(config.game_name), kind.__new__(kind)
    method.run = config  # first, so that a subclass's constructor can read it
    with plugins.blaming(config.method, f"make {kind.__name__} from (game, config, nodes)"):
        kind.__init__(method, game, control, config.search.simulations + 1)
    return method


def _method_class(config: Config) -> type[SearchControl]:
    if config.method not in METHODS:
        return plugins.load_class(config.bound(config.method), SearchControl)
    kind = (
        VARIANTS[config.control.variant]
        if config.method == "go-exploit"
        else METHODS[config.method]
    )
    return _WITH_CHANCE.get(kind, kind) if config.has_chance else kind


def has_prb(config: Config) -> bool:
    """Whether `buffer_in` finds one in the state of a run's method."""
    return buffer_in(jax.eval_shape(make_method(config).init)) is not None


def make_agent(config: Config) -> Agent:
    """Equal agents for the same architecture, so that compiled programs are shared."""
    game, muzero = make_game(config.game_name), config.muzero
    heads = tuple((x.name, x.activation) for x in CheckedMethod(make_method(config)).heads)
    if config.agent == "alphazero":
        shape = dataclasses.replace(config.network, trunk=config.bound(config.network.trunk))
        network = _network(game, shape, heads, trunk_class(shape))
        return Agent(game, network, config.discount, config.learner.margin_share)
    if game.extra_turns:
        raise UsageError(
            f"{game.name} has extra turns, and MuZero's model takes the players to alternate. "
            "Leave out --agent muzero."
        )
    model = _muzero_network(game, config.network, heads, muzero.support)
    return MuZero(game, model, config.discount, unroll=muzero.unroll)


def make_network(config: Config) -> Network:
    return make_agent(config).network


_muzero_network = functools.cache(MuZeroNetwork)


@functools.cache
def _network(game: Game, config: NetworkConfig, heads: HeadShapes, trunk: type | None) -> Network:
    """The `trunk` is only in the key: its file may have been edited."""
    return Network(game, config, heads)


class Programs:
    """Runs that differ only in seed, length, learning rate or `NUMBERS` share them."""

    def __init__(self, config: Config, mesh: Mesh) -> None:
        agent, method = make_agent(config), CheckedMethod(make_method(config))
        game = agent.game
        if any(head.in_sets for head in method.heads):
            check_ranking_groups(config.learner)
        self.selfplay = selfplay = SelfPlay(game, agent, method, config, not is_cpu(mesh))
        self.learner = learner = Learner(
            agent, config.learner, Objective(config.learner, method), mesh
        )
        heads = dataclasses.replace(learner, heads_only=True)

        replicated = functools.partial(jit, mesh, out_shardings=NamedSharding(mesh, REPLICATED))
        sharded = functools.partial(jit, mesh, out_shardings=NamedSharding(mesh, SHARDED))
        self.init_learner = replicated(learner.init, seldom=True)
        self.init_workers = sharded(selfplay.init, seldom=True)
        self.reach = sharded(per_device(mesh, selfplay.positions, SHARDED, SHARDED), seldom=True)

        def play(weights: Any, workers: Any, positions: Any, span: Any, numbers: Any) -> Any:
            tuned = make_method(config)
            tuned.traced_config = dataclasses.replace(tuned.config, **numbers)
            selfplay = dataclasses.replace(self.selfplay, method=CheckedMethod(tuned))
            return selfplay.play(weights, workers, positions, span)

        specs = REPLICATED, SHARDED, SHARDED, REPLICATED, REPLICATED
        self.play = sharded(per_device(mesh, play, *specs), donate_argnums=(1, 2))
        reanalyse = per_device(mesh, selfplay.reanalyse, REPLICATED, SHARDED)
        self.reanalyse = sharded(reanalyse, donate_argnums=1)
        # Every process gets the whole log. That is apart from `play`, which so has no collective.
        self.report = jit(
            mesh,
            per_device(mesh, selfplay.report, SHARDED, SHARDED),
            out_shardings=(NamedSharding(mesh, SHARDED), NamedSharding(mesh, REPLICATED)),
            donate_argnums=0,
            seldom=True,
        )
        self.update = replicated(learner.update, donate_argnums=0)
        self.update_heads = replicated(heads.update, donate_argnums=0)
        self.judge = replicated(Gate(game, agent, config, mesh).judge)
        self.replicate = replicated(lambda tree: jax.tree.map(jnp.copy, tree), seldom=True)


@functools.lru_cache(maxsize=32)
def _programs(config: Config, mesh: Mesh, agent: Agent, method: type) -> Programs:
    """The last two are only in the key: a user's class may have changed under its name."""
    return Programs(config, mesh)


def programs_for(config: Config, mesh: Mesh) -> Programs:
    plain = dataclasses.replace(
        config,
        seed=0,
        iterations=config.iterations if config.archive_grows else 1,
        snapshot_every=1,
        checkpoint_minutes=0,
        init_from="",
        records="",
        starts="",
        supervised=SupervisedConfig(),
        strength=StrengthConfig(),
        finetune=FinetuneConfig(),
        grow=NONE,
    )
    if config.method in METHODS:  # ours read these only as arguments. A user's method may not
        unread: dict[str, Any] = dict.fromkeys(NUMBERS, inf)
        control = dataclasses.replace(config.control, **unread)
        learner = dataclasses.replace(config.learner, learning_rate=inf)
        plain = dataclasses.replace(plain, control=control, learner=learner)
    method: type = _method_class(config)
    return _programs(plain, mesh, make_agent(config), method)
