"""Settings in words: their list, a run's departures from the paper, and those with no effect."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from rgsc_jax.base import plugins
from rgsc_jax.settings.presets import preset_values
from rgsc_jax.settings.rule import OWN, Rule
from rgsc_jax.settings.schema import RULES, Config, to_values

_RULE = {
    "control.regret": "regret",
    "control.candidate": "candidate",
    "control.restart_probability": "restart probability",
    "control.temperature": "temperature",
    "control.ema": "ema",
    "targets.margin_in_regret": "margin in the regret",
}
_MAIN = (
    *("agent", "network.blocks", "network.channels", "search.algorithm", "search.simulations"),
    *("learner.optimizer", "iterations", "grow"),
)
_SECTIONS = "workers network search control selfplay learner targets gate records starts"
"""Those that change what is learnt."""
_RGSC_ONLY = "control.temperature control.ema control.capacity control.branching control.candidate"
_HEADS = "control.top_states learner.ranking_group learner.ranking_weight learner.regret_weight"
_GUMBEL = "search.considered_actions search.value_scale search.rescale_values search.sampled_plies"
_FINETUNE = "finetune.head_games finetune.head_updates finetune.buffer_games finetune.restarts"
_CHANCE = "targets.n_step targets.regret_horizon selfplay.time_limit"

Need = tuple[str, str, object]  # some settings, what they need, and whether this run has it
EXAMPLE_GAME = "othello10"
"""Some of a preset's values depend on the game, and those of this one are listed."""
TITLES = {
    "": "The run",
    "control": "Restarts: where games begin",
    "search": "Search",
    "network": "The network",
    "selfplay": "Self-play",
    "learner": "Learning from the games",
    "targets": "Returns and regrets",
    "strength": "Measuring strength during training",
    "finetune": "The start of a run with --init-from",
    "supervised": "The start of a run with --records",
    "muzero": "MuZero",
    "gate": "AlphaGo Zero's gate",
}


def departures(config: Config) -> list[str]:
    """One line for the method, and one for the rest of the system."""
    values, preset = to_values(config), "finetune" if config.init_from else "paper"
    paper = to_values(Config()) | preset_values(preset, config.game_name, "alphazero", "rgsc")
    changed = [name for name, x in values.items() if x != paper.get(name)]

    def listed(names: list[str]) -> str:
        return ", ".join(f"{_RULE.get(x, x)} {values[x]} (paper: {paper[x]})" for x in names)

    if config.method not in ("rgsc", "rgsc-surprise"):
        own = [f"{name} {values[name]}" for name in changed if name.startswith(OWN)]
        method = "; ".join(["The method is not the paper's RGSC", *own]) + "."
    elif rule := [name for name in _RULE if name in changed]:
        method = f"RGSC departs from the paper's: {listed(rule)}."
    else:
        method = "RGSC has the paper's regret, and its rules for the buffer."

    main, sections = [name for name in _MAIN if name in changed], _SECTIONS.split()
    rest = [x for x in changed if x.split(".")[0] in sections and x not in (*_MAIN, *_RULE)]
    if not main + rest:
        return [method, "All other settings are the paper's."]
    if len(main + rest) <= len(_MAIN):
        return [method, f"Other differences from the paper: {listed(main + rest)}."]
    counted = f"{len(rest)} settings in config.toml"
    others = ", and ".join(filter(None, [listed(main), counted]))
    return [method, f"Other differences from the paper: {others}."]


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
    yield "learner.muon_dense", "--learner.optimizer muon", x.learner.optimizer == "muon"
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


class Listed(NamedTuple):
    name: str
    rule: Rule
    values: dict[str, str]  # by preset. Empty for a setting that the user or the machine decides


def grouped_settings(*presets: str) -> Iterator[tuple[str, list[Listed]]]:
    values = {x: preset_values(x, EXAMPLE_GAME, "alphazero", "rgsc") for x in presets}

    def listed(name: str, rule: Rule) -> Listed:
        shown = {x: str(own.get(name, rule.default)).lower() or "none" for x, own in values.items()}
        return Listed(name, rule, {} if name in ("game", "method", "preset") else shown)

    for section, title in TITLES.items():
        yield title, [listed(*x) for x in RULES.items() if x[0].rpartition(".")[0] == section]
