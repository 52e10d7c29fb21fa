"""Settings that were given, and that have no effect in this run."""

from collections.abc import Callable, Collection, Iterator

from rgsc_jax.base import plugins
from rgsc_jax.settings.schema import Config

_RGSC = ("rgsc", "rgsc-surprise")
_NEEDS: dict[str, tuple[str, Callable[[Config], object]]] = {
    "muzero.unroll": ("--agent muzero", lambda x: x.agent == "muzero"),
    "targets.n_step targets.regret_horizon selfplay.time_limit": (
        "a game with chance or of one player",
        lambda x: x.has_chance,
    ),
    "targets.discount": ("a game of one player", lambda x: x.solo),
    "muzero.support learner.reward_weight": (
        "MuZero in a game of one player",
        lambda x: x.solo and x.agent == "muzero",
    ),
    "search.dirichlet_alpha search.dirichlet_fraction": (
        "--search.algorithm puct",
        lambda x: x.search.algorithm == "puct",
    ),
    "search.considered_actions search.value_scale search.rescale_values search.sampled_plies": (
        "--search.algorithm gumbel",
        lambda x: x.search.algorithm == "gumbel",
    ),
    "search.rounds": (
        "--search.algorithm gumbel, and our loop",
        lambda x: x.search.algorithm == "gumbel" and x.search.loop == "tuned",
    ),
    "selfplay.random_rival": ("a game without chance", lambda x: not x.has_chance),
    "learner.momentum": (
        "--learner.optimizer sgd or muon",
        lambda x: x.learner.optimizer != "adam",
    ),
    "search.c_puct": (
        "--search.algorithm puct, and its own score",
        lambda x: (x.search.algorithm == "puct" and x.search.score == "puct") or x.has_chance,
    ),
    "targets.margin_in_regret": ("--learner.margin-share", lambda x: x.learner.margin_share),
    "learner.owner_weight": ("--network.owners", lambda x: x.network.owners),
    "gate.threshold": ("--gate.games", lambda x: x.gate.games),
    "strength.games": ("an opponent", lambda x: x.strength.opponent != "none" and not x.solo),
    "finetune.head_games finetune.head_updates finetune.buffer_games finetune.restarts": (
        "--init-from",
        lambda x: x.init_from,
    ),
    "supervised.updates supervised.passes": ("--records", lambda x: x.records),
}
_NEEDS_OF_OUR_METHODS: dict[str, tuple[str, Callable[[Config], object]]] = {
    "control.restart_probability": (
        "a method with a buffer or an archive",
        lambda x: x.method in (*_RGSC, "go-exploit"),
    ),
    "control.temperature control.ema control.capacity control.branching control.candidate": (
        "--method rgsc or rgsc-surprise",
        lambda x: x.method in _RGSC,
    ),
    "control.top_states learner.ranking_group learner.ranking_weight learner.regret_weight": (
        "RGSC's two heads",
        lambda x: (
            x.method == "rgsc"
            or (x.method in _RGSC and x.control.candidate in ("ranking", "regret-value"))
        ),
    ),
    "control.candidates": (
        "RGSC with --control.candidate drawn",
        lambda x: x.method in _RGSC and x.control.candidate == "drawn",
    ),
    "control.horizon": ("a method that restarts", lambda x: x.method != "alphazero"),
    "control.variant": ("--method go-exploit", lambda x: x.method == "go-exploit"),
    "control.archive_capacity": (
        "a Go-Exploit archive of fixed size",
        lambda x: x.method == "go-exploit" and not x.archive_grows,
    ),
    "control.fork_probability": ("--method katago-fork", lambda x: x.method == "katago-fork"),
}


def idle_warnings(config: Config, given: Collection[str]) -> Iterator[str]:
    """A user's method may read any of the methods' settings, so those are not judged for it."""
    ours = {} if plugins.is_reference(config.method) else _NEEDS_OF_OUR_METHODS
    for names, (need, is_met) in (_NEEDS | ours).items():
        if (idle := [name for name in names.split() if name in given]) and not is_met(config):
            verb = "has" if len(idle) == 1 else "have"
            yield f"{' and '.join(idle)} {verb} no effect without {need}."
    if "control.top_states" in given and config.control.top_states and not config.logs_top_states:
        states = config.states_per_iteration // config.workers
        yield (
            f"control.top_states is not below a worker's {states:,} states, so the top ones would "
            "be all of them, and they are not logged."
        )
