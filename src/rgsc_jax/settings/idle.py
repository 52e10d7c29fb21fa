"""Settings that were given, and that have no effect in this run."""

from collections.abc import Collection, Iterator

from rgsc_jax.base import plugins
from rgsc_jax.settings.schema import Config

_RGSC_ONLY = "control.temperature control.ema control.capacity control.branching control.candidate"
_HEADS = "control.top_states learner.ranking_group learner.ranking_weight learner.regret_weight"
_GUMBEL = "search.considered_actions search.value_scale search.rescale_values search.sampled_plies"
_FINETUNE = "finetune.head_games finetune.head_updates finetune.buffer_games finetune.restarts"
_CHANCE = "targets.n_step targets.regret_horizon selfplay.time_limit"

Need = tuple[str, str, object]
"""Some settings, what they need, and whether this run has it."""


def _needs(x: Config) -> Iterator[Need]:
    muzero, puct = x.agent == "muzero", x.search.algorithm == "puct"
    yield "muzero.unroll", "--agent muzero", muzero
    yield _CHANCE, "a game with chance or of one player", x.has_chance
    yield "targets.discount", "a game of one player", x.solo
    yield "muzero.support learner.reward_weight", "MuZero with one player", x.solo and muzero
    yield "search.dirichlet_alpha search.dirichlet_fraction", "--search.algorithm puct", puct
    yield _GUMBEL, "--search.algorithm gumbel", not puct
    yield "search.rounds", "Gumbel search in our loop", not puct and x.search.loop == "tuned"
    yield "selfplay.beginner_share", "a game without chance", not x.has_chance
    yield "learner.momentum", "--learner.optimizer sgd or muon", x.learner.optimizer != "adam"
    own_score = puct and x.search.score == "puct"
    yield "search.c_puct", "--search.algorithm puct, and its own score", own_score or x.has_chance
    yield "targets.margin_in_regret", "--learner.margin-share", x.learner.margin_share
    yield "learner.owner_weight", "--network.owners", x.network.owners
    yield "gate.threshold", "--gate.games", x.gate.games
    yield "strength.games", "an opponent", x.strength.opponent != "none" and not x.solo
    yield _FINETUNE, "--init-from", x.init_from
    yield "supervised.updates supervised.passes", "--records", x.records
    if not plugins.is_reference(x.method):  # a user's method may read any of the others
        yield from _needs_of_methods(x)


def _needs_of_methods(x: Config) -> Iterator[Need]:
    rgsc, archive = x.method in ("rgsc", "rgsc-surprise"), x.method == "go-exploit"
    yield "control.restart_probability", "a method with a buffer or an archive", rgsc or archive
    yield _RGSC_ONLY, "--method rgsc or rgsc-surprise", rgsc
    reads_heads = rgsc and x.control.candidate in ("ranking", "regret-value")
    yield _HEADS, "RGSC's two heads", x.method == "rgsc" or reads_heads
    draws = rgsc and x.control.candidate == "drawn"
    yield "control.candidates", "RGSC with --control.candidate drawn", draws
    yield "control.horizon", "a method that restarts", x.method != "alphazero"
    yield "control.variant", "--method go-exploit", archive
    is_fixed = archive and not x.archive_grows
    yield "control.archive_capacity", "a Go-Exploit archive of fixed size", is_fixed
    yield "control.fork_probability", "--method katago-fork", x.method == "katago-fork"


def idle_warnings(config: Config, given: Collection[str]) -> Iterator[str]:
    for names, need, is_met in _needs(config):
        if (idle := [name for name in names.split() if name in given]) and not is_met:
            verb = "has" if len(idle) == 1 else "have"
            yield f"{' and '.join(idle)} {verb} no effect without {need}."
    if "control.top_states" in given and config.control.top_states and not config.logs_top_states:
        states = config.states_per_iteration // config.workers
        yield (
            f"control.top_states is not below a worker's {states:,} states, so the top ones would "
            "be all of them, and they are not logged."
        )
