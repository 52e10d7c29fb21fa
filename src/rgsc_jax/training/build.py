"""From the settings to the parts of training. Each part gets the few values that it needs.

The parts are frozen and can be compared, so runs whose parts are equal share compiled programs.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import Mesh

from rgsc_jax.base import UsageError, plugins
from rgsc_jax.base.pytrees import size_in_bytes
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.methods import interface
from rgsc_jax.methods.baselines import VARIANTS, GoExploit, KataGoFork
from rgsc_jax.methods.checked import CheckedMethod
from rgsc_jax.methods.interface import HorizonRegret, Now, SearchControl, Setup, papers_regret
from rgsc_jax.methods.rgsc import Rgsc, RgscSurprise, prbs_in
from rgsc_jax.networks.heads import HeadShape, HeadShapes
from rgsc_jax.networks.layers import Architecture, trunk_class
from rgsc_jax.networks.network import MuZeroNetwork, Network
from rgsc_jax.networks.resnet import predicts_tails
from rgsc_jax.search.algorithms import Algorithm, Contempt, Gumbel, OwnScore, Puct, PuctScore
from rgsc_jax.search.search import Search
from rgsc_jax.settings import Config, to_values
from rgsc_jax.settings.schema import SearchConfig
from rgsc_jax.settings.values import check_ranking_groups
from rgsc_jax.training.agents import Agent, Objective
from rgsc_jax.training.gate import Gate
from rgsc_jax.training.lanes import Writer
from rgsc_jax.training.launches import FewLaunches, OneByOne
from rgsc_jax.training.learner import Learner, Optimizer
from rgsc_jax.training.muzero import MuZero, Reanalyse
from rgsc_jax.training.selfplay import SelfPlay
from rgsc_jax.training.windows import WindowWriter

METHODS: dict[str, type[SearchControl]] = {
    "alphazero": SearchControl,
    "go-exploit": GoExploit,
    "katago-fork": KataGoFork,
    "rgsc": Rgsc,
    "rgsc-surprise": RgscSurprise,
}
_SMALL_STATE = 2**22
"""Bytes. A method's state that is larger costs more to copy than a launch does."""
_SMALLEST_GROUP = 8  # of samples that a batch norm takes by themselves


def make_method(config: Config, run: Config | None = None) -> CheckedMethod:
    """In a `run` that grows, `config` has the settings of one board."""
    game, control, kind = make_game(config.game_name), config.control, _method_class(config)
    if config.agent == "muzero" and kind.look not in (SearchControl.look, Rgsc.look):
        raise UsageError(
            f"{kind.__name__} looks at search trees, and MuZero's nodes are not positions. "
            "Leave out --agent muzero, or its `look`."
        )
    if config.archive_grows:  # a ring that the run cannot fill
        states = config.iterations * config.states_per_iteration // config.workers
        control = dataclasses.replace(control, archive_capacity=states + 1)
    setup, nodes = _setup(config, game), config.search.simulations + 1
    if config.method in METHODS:
        # Ours read λ, τ and α as arguments, and nothing else that differs between such runs.
        fixed = tuple(x for x in dataclasses.asdict(control).items() if x[0] not in Now._fields)
        known, key = {"setup": setup}, (kind, game, fixed, nodes, setup)
    else:  # a user's may read anything, so it shares no program
        known, key = {"setup": setup, "run": run or config}, object()  # type: ignore[assignment,dict-item]
    with plugins.blaming(config.method, f"make {kind.__name__} from (game, config, nodes)"):
        method = plugins.with_attributes(kind, **known)(game, control, nodes)
    return CheckedMethod(method, to_values(config), key)


def _method_class(config: Config) -> type[SearchControl]:
    if config.method not in METHODS:
        return plugins.load_class(config.bound(config.method), SearchControl)
    own = METHODS[config.method]
    return VARIANTS[config.control.variant] if own is GoExploit else own


def _setup(config: Config, game: Game) -> Setup:
    true_rules, targets = config.agent != "muzero", config.targets
    regret: Callable = papers_regret
    if config.control.regret == "policy":
        regret = interface.policy_regret
    elif game.is_endless:
        regret = HorizonRegret(targets.regret_horizon, game.reward_unit if true_rules else 1)
    top_states = config.control.top_states * config.logs_top_states
    return Setup(regret, true_rules, targets.window * game.is_endless, top_states)


def has_prb(config: Config) -> bool:
    """Whether there is one in the state of a run's method."""
    return bool(prbs_in(jax.eval_shape(make_method(config).init)))


def make_agent(config: Config, method: CheckedMethod | None = None) -> Agent:
    game, muzero, method = make_game(config.game_name), config.muzero, method or make_method(config)
    heads = tuple(HeadShape(x.name, x.activation, x.per_move) for x in method.heads)
    trunk = config.bound(config.network.trunk)
    shape = Architecture(**dataclasses.asdict(config.network) | {"trunk": trunk})
    discount = config.targets.discount if game.solo else 1.0
    if config.agent == "alphazero":
        network = _network(game, shape, heads, trunk_class(shape))
        return Agent(game, network, discount, config.learner.margin_share)
    if game.extra_turns:
        raise UsageError(
            f"{game.name} has extra turns, and MuZero's model takes the players to alternate. "
            "Leave out --agent muzero."
        )
    model = _muzero_network(game, shape, heads, muzero.support)
    return MuZero(game, model, discount, unroll=muzero.unroll)


def make_network(config: Config) -> Network:
    return make_agent(config).network


_muzero_network = functools.cache(MuZeroNetwork)


@functools.cache
def _network(game: Game, shape: Architecture, heads: HeadShapes, trunk: type | None) -> Network:
    """The `trunk` is only in the key: its file may have been edited."""
    return Network(game, shape, heads)


def make_search(config: SearchConfig) -> Search:
    kind: type[Algorithm] = Gumbel if config.algorithm == "gumbel" else Puct
    kind = Contempt if config.contempt else kind
    values: dict[str, Any] = dataclasses.asdict(config) | {"score": PuctScore(config.c_puct)}
    if plugins.is_reference(config.score):
        values["score"] = OwnScore(config.score, plugins.load_class(config.score, object))
    names = (x.name for x in dataclasses.fields(kind) if x.name in values)
    algorithm = kind(**{name: values[name] for name in names})
    options = config.symmetries, config.no_repeats, config.rollout_weight
    return Search(algorithm, config.loop == "mctx", *options)


def make_writer(config: Config, method: CheckedMethod) -> Writer:
    game, learner, targets = make_game(config.game_name), config.learner, config.targets
    common: dict[str, Any] = {
        "game": game,
        "method": method,
        "margin_share": learner.margin_share,
        "outcome_margin": learner.margin_share * targets.margin_in_regret,
        "td_lambda": learner.td_lambda,
        "horizon": config.control.horizon,
        "links": config.agent == "muzero",
        "owners": config.network.owners and game.has_owners,
        "keeps_games": config.keep_games > 0,
    }
    if not game.is_endless:
        return Writer(size=game.max_plies, beginner_share=config.selfplay.beginner_share, **common)
    return WindowWriter(
        size=targets.window,
        part=targets.window - targets.lookahead,
        n_step=targets.n_step,
        tails=predicts_tails(game, config.network),
        discount=make_agent(config, method).discount,
        time_limit=min(config.selfplay.time_limit, game.max_plies),
        **common,
    )


def make_selfplay(config: Config, method: CheckedMethod, few_launches: bool = False) -> SelfPlay:
    writer, replay = make_writer(config, method), config.learner.replay_iterations
    few_launches = few_launches and size_in_bytes(jax.eval_shape(method.init)) < _SMALL_STATE
    return SelfPlay(
        agent=make_agent(config, method),
        search=make_search(config.search),
        writer=writer,
        launches=(FewLaunches if few_launches else OneByOne)(writer.game),
        workers=config.workers,
        lanes=config.selfplay.lanes,
        steps=config.steps_per_iteration,
        replay_capacity=max(replay * config.states_per_iteration // config.workers, writer.size),
        kept_games=config.keep_games,
    )


def make_learner(config: Config, selfplay: SelfPlay, mesh: Mesh) -> Learner:
    learner, method = config.learner, selfplay.method
    if any(head.in_sets for head in method.heads):
        check_ranking_groups(learner)
    weights = learner.value_weight, learner.owner_weight, learner.reward_weight
    groups = math.gcd(config.workers, learner.batch_size) if learner.worker_norms else 1
    while groups > 1 and learner.batch_size // groups < _SMALLEST_GROUP:
        groups = max(x for x in range(1, groups) if groups % x == 0)
    return Learner(
        selfplay.agent,
        Objective(method, learner.ranking_group, *weights, mesh),
        Optimizer(learner.optimizer, learner.momentum, learner.weight_decay, learner.muon_dense),
        learner.batch_size,
        groups,
        learner.averaging,
        mesh,
    )


def make_gate(config: Config, selfplay: SelfPlay, mesh: Mesh) -> Gate:
    pairs = config.workers * math.ceil(config.gate.games / (2 * config.workers))
    return Gate(selfplay.agent, selfplay.search, pairs, config.gate.threshold, mesh)


def make_reanalyse(config: Config, selfplay: SelfPlay) -> Reanalyse:
    batches = math.ceil(config.muzero.reanalyse * selfplay.steps)
    agent, search = selfplay.agent, selfplay.search
    return Reanalyse(agent, search, selfplay.lanes, batches, config.targets.n_step)
