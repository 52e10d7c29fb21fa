"""Every setting, with its meaning and its range. The defaults are the paper's system.

A new setting also needs a line in `store/upgrade/settings.py`, with what stored runs did.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError, unknown
from rgsc_jax.base.files import as_path, printable
from rgsc_jax.games.registry import GAMES_HELP, parse_game
from rgsc_jax.settings.growth import boards_text, check_growth, parse_boards
from rgsc_jax.settings.own import OWN, Own
from rgsc_jax.settings.rule import Rule, plain, setting
from rgsc_jax.settings.snapshot_names import REFERENCE, is_shipped

MAX_SEED = 2**32 - 1
MAX_SIMULATIONS = 100_000


@dataclass(frozen=True)
class NetworkConfig:
    blocks: int = setting(3, "residual blocks", 1, 100)
    channels: int = setting(256, "channels of the trunk", 1, 4096)
    hidden: int = setting(
        256, "hidden units of the value head, and of each of the method's heads", 1, 4096
    )
    dtype: str = setting(
        "float32",
        "the type of numbers that it computes in; the weights stay float32",
        choices=("float32", "bfloat16"),
    )
    pooling: bool = setting(
        False, "the heads also read each channel's mean and maximum over the board"
    )
    features: bool = setting(False, "read the planes that the game computes, such as liberties")
    owners: bool = setting(
        False, "also predict which player ends up with each cell, if the game can tell"
    )
    trunk_pooling: bool = setting(False, "each block also reads its channels' means over the board")
    trunk: str = setting(
        "resnet",
        "the layers under the heads; your own is FILE.py:CLASS",
        choices=("resnet",),
        plugin=True,
    )
    stable_heads: bool = setting(
        False, "keep the value and regret heads from getting stuck at the ends of their range"
    )
    any_size: bool = setting(False, "use heads whose weights fit any size of board")


@dataclass(frozen=True)
class SearchConfig:
    algorithm: str = setting("puct", "tree search", choices=("gumbel", "puct"))
    simulations: int = setting(200, "simulations per move", 1, MAX_SIMULATIONS)
    loop: str = setting(
        "tuned",
        "our faster search loop, or mctx's own; both build the same trees",
        choices=("tuned", "mctx"),
    )
    considered_actions: int = setting(16, "gumbel: how many moves are searched at the root", 1, 512)
    dirichlet_fraction: float = setting(0.25, "puct: share of noise in the root's prior", 0, 1)
    dirichlet_alpha: float = setting(
        0.03, "puct: the concentration of that noise; smaller puts it on fewer moves", 0.001, 1000
    )
    temperature: float = setting(
        1.0, "puct draws moves by visits^(1/this); 0 also drops gumbel's noise"
    )
    contempt: int = setting(
        0,
        "puct: after this many visits, the opponent's replies are drawn in fixed proportions "
        "(search-contempt); 0 is off",
        0,
        10**9,
    )
    value_scale: float = setting(
        0.1,
        "gumbel: how much the search's values count against the network's policy",
        0,
        100,
        above_low=True,
    )
    rescale_values: bool = setting(
        True, "gumbel: first stretch the values of each node's moves to span 0 to 1"
    )
    sampled_plies: int = setting(
        0, "gumbel: in self-play, a game's first plies are drawn by visit count", 0, 10**6
    )
    rollout_weight: float = setting(
        0.0, "the share of a leaf's value that one random game decides, as in AlphaGo", 0, 1
    )
    symmetries: bool = setting(False, "each evaluation sees the board under a random symmetry")
    no_repeats: bool = setting(False, "Go: a move that repeats a board is illegal, not a loss")


@dataclass(frozen=True)
class ControlConfig:
    restart_probability: float = setting(
        0.5, "the share of games that begin at a stored position (the paper's λ)", 0, 1
    )
    temperature: float = setting(
        0.1,
        "rgsc: openings are drawn in proportion to priority^(1/this), so a small value favours "
        "the highest (the paper's τ)",
        0.0001,
        10_000,
    )
    ema: float = setting(
        0.5,
        "rgsc: how far an opening's priority moves towards its newest regret (the paper's α)",
        0,
        1,
    )
    capacity: int = setting(
        100,
        "rgsc: how many openings each worker's regret buffer holds (the paper's K)",
        1,
        1_000_000,
    )
    branching: bool = setting(False, "rgsc: restarted games also offer positions to the buffer")
    candidate: str = setting(
        "ranking",
        "rgsc: the position that a game offers to the buffer: the one with the top ranking "
        "score, the top predicted regret, or the top true regret; or several, drawn by their "
        "regret",
        choices=("ranking", "regret-value", "played", "drawn"),
    )
    variant: str = setting(
        "gevc",
        "go-exploit: what its archive holds: the latest played states (gevc), all of them "
        "(geve), the latest searched states (gesc), or a sample of those (gesr)",
        choices=("gevc", "geve", "gesc", "gesr"),
    )
    fork_probability: float = setting(0.05, "katago-fork: share of games that are forks", 0, 1)
    archive_capacity: int = setting(
        100_000, "go-exploit: states in each worker's archive", 1, 10**8
    )
    regret: str = setting(
        "outcome",
        "how regret is measured: by the values' error against the game's outcome, or by how far"
        " search moved the policy",
        choices=("outcome", "policy"),
    )
    candidates: int = setting(
        4, "rgsc, with candidate drawn: how many positions a game offers", 1, 64
    )
    initial_candidate: bool = setting(True, "rgsc: the initial position may enter the buffer")
    top_states: int = setting(
        0,
        "rgsc: log the true regret of the states that each head rates highest, this many in "
        "each worker",
        0,
        100_000,
    )
    horizon: int = setting(
        0,
        "a restart stops after this many plies, with search's value as its result; 0 is off",
        0,
        10**6,
    )


@dataclass(frozen=True)
class SelfPlayConfig:
    lanes: int = setting(128, "games that each worker plays at once", 1, 1_000_000)
    states: int = setting(
        160_000,
        "positions played in each iteration, rounded up to a multiple of all the lanes",
        1,
        10**9,
    )
    time_limit: int = setting(
        10_000, "games with chance: plies after which an episode is cut short", 1, 10**9
    )


@dataclass(frozen=True)
class LearnerConfig:
    updates: int = setting(200, "updates per iteration", 1, 1_000_000)
    batch_size: int = setting(1024, "samples per update, over all devices", 1, 1_000_000)
    optimizer: str = setting("sgd", "optimizer", choices=("sgd", "adam", "muon"))
    learning_rate: float = setting(0.02, "learning rate; a resume may change it", above_low=True)
    momentum: float = setting(0.9, "sgd and muon: momentum", 0, 1)
    weight_decay: float = setting(1e-4, "L2 penalty for sgd, decoupled decay for the others")
    replay_iterations: int = setting(
        20, "learn from the positions of this many recent iterations", 1, 10**7
    )
    ranking_group: int = setting(
        32, "rgsc: how many positions the ranking loss compares at a time", 2, 1_000_000
    )
    policy_weight: float = setting(1.0, "weight of the policy loss")
    value_weight: float = setting(1.0, "weight of the value loss")
    ranking_weight: float = setting(1.0, "rgsc: weight of the ranking loss")
    regret_weight: float = setting(1.0, "rgsc: weight of the predicted regret's loss")
    reward_weight: float = setting(1.0, "muzero, one-player games: weight of the reward loss")
    owner_weight: float = setting(2.0, "network.owners: weight of that head's loss")
    cooldown: float = setting(
        0.0, "the last share of the iterations, over which the rate falls towards 0", 0, 1
    )
    margin_share: float = setting(
        0.0, "the share of an outcome that is earned by the margin of the win", 0, 1
    )
    td_lambda: float = setting(
        1.0,
        "below 1, the value learns from later search values as well as from the outcome, as in "
        "TD(λ)",
        0,
        1,
    )
    ranking_sets: str = setting(
        "adjacent",
        "rgsc: how a batch is split into ranking groups: at random (adjacent), or stratified by"
        " regret (dealt)",
        choices=("adjacent", "dealt"),
    )
    averaging: float = setting(
        0.0,
        "play with a running average of the weights, this far behind in updates; 0 is off",
        0,
        10**6,
    )
    paced_updates: bool = setting(
        False, "make fewer updates while less than an iteration's positions have been stored"
    )


@dataclass(frozen=True)
class StrengthConfig:
    opponent: str = setting(
        "none",
        "played at snapshots: a player, or auto for the game's own. With none, neither "
        "strength nor progress is measured",
        verbatim=True,
    )
    games: int = setting(32, "games in each of those matches, an even number", 2, 100_000)


@dataclass(frozen=True)
class GateConfig:
    games: int = setting(0, "games that a new network plays to take over; 0 is off", 0, 100_000)
    threshold: float = setting(0.55, "the score that it must exceed", 0, 1)


@dataclass(frozen=True)
class FinetuneConfig:
    head_games: int = setting(1000, "games on which RGSC's heads are first trained alone", 1, 10**7)
    head_updates: int = setting(
        1000, "updates of those heads, with all else frozen; 0 is off", 0, 10**7
    )
    buffer_games: int = setting(
        1000, "games that then fill the regret buffer or the archive", 0, 10**7
    )
    restarts: bool = setting(False, "whether those games already restart from it")


@dataclass(frozen=True)
class SupervisedConfig:
    updates: int = setting(20_000, "updates on the games of --records", 1, 10**8)
    passes: int = setting(
        16, "make fewer updates if it would see a position more often than this", 1, 10**6
    )


@dataclass(frozen=True)
class MuZeroConfig:
    unroll: int = setting(5, "steps that the model is unrolled in training", 1, 50)
    reanalyse: float = setting(0.0, "stored states searched again, per state played", 0, 100)
    n_step: int = setting(10, "games with chance: rewards summed before a value is taken", 1, 1000)
    discount: float = setting(0.997, "one-player games: discount of each ply", 0, 1)
    support: int = setting(
        300,
        "muzero, one player: bins on each side of 0 for a value, which can reach about this "
        "number squared",
        1,
        10_000,
    )
    regret_horizon: int = setting(
        20, "games with chance: plies over which a regret is the mean", 1, 10_000
    )

    @property
    def lookahead(self) -> int:
        """The plies after which a state's return and regret are known."""
        return self.n_step + self.regret_horizon

    @property
    def window(self) -> int:
        """The most plies of a game with chance that wait in its lane."""
        return 3 * self.lookahead


@dataclass(frozen=True)
class Config:
    """All the settings of one run, in the groups of the list of settings. `configure` makes one.

    Example:
        print(config.game, config.search.simulations, config.control.capacity)
    """

    game: str = setting("go9", GAMES_HELP, plugin=True)
    method: str = setting(
        "rgsc",
        "where games start; your own is FILE.py:CLASS",
        choices=("alphazero", "go-exploit", "katago-fork", "rgsc", "rgsc-surprise"),
        plugin=True,
        hints={"muzero": "MuZero is an agent, and works with each method. Use --agent muzero."},
    )
    preset: str = setting(
        "paper",
        "the defaults of all other settings: paper on a GPU or TPU, and otherwise cpu",
        choices=("smoke", "cpu", "fast", "paper", "finetune"),
    )
    seed: int = setting(0, "seed of every random stream", 0, MAX_SEED)
    iterations: int = setting(300, "iterations in all; a larger number extends a run", 1, 10**7)
    workers: int = setting(
        4, "groups of games, each with its own regret buffer; a multiple of the devices", 1, 65536
    )
    snapshot_every: int = setting(
        15, "iterations between snapshots, which are saved copies of the weights", 1, 10**7
    )
    checkpoint_minutes: float = setting(
        3.0, "the least time between checkpoints; 0 saves every iteration"
    )
    network: NetworkConfig = NetworkConfig()
    search: SearchConfig = SearchConfig()
    control: ControlConfig = ControlConfig()
    selfplay: SelfPlayConfig = SelfPlayConfig()
    learner: LearnerConfig = LearnerConfig()
    gate: GateConfig = GateConfig()
    init_from: str = setting("", "fine-tune DIR, DIR@ITERATION or reference", verbatim=True)
    finetune: FinetuneConfig = FinetuneConfig()
    agent: str = setting(
        "alphazero",
        "search with the true rules, or with a learnt model",
        choices=("alphazero", "muzero"),
    )
    muzero: MuZeroConfig = MuZeroConfig()
    strength: StrengthConfig = StrengthConfig()
    records: str = setting("", "first learn from this file or folder of SGF games", verbatim=True)
    supervised: SupervisedConfig = SupervisedConfig()
    keep_games: int = setting(0, "self-play games saved as SGF in each iteration", 0, 10_000)
    grow: str = setting(
        "none", "first learn on smaller boards, such as 5,7, or with their iterations, 5:20,7:30"
    )
    starts: str = setting(
        "", "also restart from a set of `rgsc probe`, or a file or folder of SGF", verbatim=True
    )
    own: Own = dataclasses.field(default_factory=Own)
    named: frozenset[str] = dataclasses.field(default=frozenset(), compare=False, repr=False)
    """The settings that the user gave. A resume takes them even where they equal the preset's."""

    def bound(self, reference: str) -> str:
        """One of its `PLUGGABLE` settings, with the own settings that belong to that class."""
        return plugins.with_values(reference, self.own)

    @property
    def game_name(self) -> str:
        """What `make_game` takes."""
        return self.bound(self.game)

    @property
    def solo(self) -> bool:
        """Whether its game has one player. A user's game is loaded to tell."""
        return parse_game(self.game_name).solo

    @property
    def has_chance(self) -> bool:
        """Whether its game has chance, or one player."""
        return parse_game(self.game_name).has_chance

    @property
    def discount(self) -> float:
        return self.muzero.discount if self.solo else 1.0

    @property
    def total_lanes(self) -> int:
        return self.workers * self.selfplay.lanes

    @property
    def steps_per_iteration(self) -> int:
        return math.ceil(self.selfplay.states / self.total_lanes)

    @property
    def states_per_iteration(self) -> int:
        return self.steps_per_iteration * self.total_lanes

    @property
    def passes_per_sample(self) -> int:
        """How often an update runs a tower of residual blocks."""
        return 1 + self.muzero.unroll if self.agent == "muzero" else 1

    @property
    def logs_top_states(self) -> bool:
        return 0 < self.control.top_states < self.states_per_iteration // self.workers

    @property
    def archive_grows(self) -> bool:
        return self.method == "go-exploit" and self.control.variant == "geve"


def _rules(section: Any, prefix: str = "") -> dict[str, Rule]:
    rules = {}
    for item in dataclasses.fields(section):
        if "rule" in item.metadata:
            rules[prefix + item.name] = item.metadata["rule"]
        elif dataclasses.is_dataclass(item.default):
            rules.update(_rules(item.default, f"{item.name}."))
    return rules


RULES = _rules(Config)
"""Every setting by its dotted name, such as `search.simulations`."""

PLUGGABLE = tuple(name for name, rule in RULES.items() if rule.plugin)
"""The settings that may name a user's class."""
PLACES = ("init_from", "records", "starts", *PLUGGABLE)
"""The settings that can hold a path."""
CHANGEABLE = frozenset(
    {
        "learner.learning_rate",
        "network.stable_heads",
        "strength.opponent",
        "strength.games",
        "keep_games",
        "checkpoint_minutes",
    }
)
"""The settings that a resume may change, besides the number of iterations."""
_TRUE_RULES_ONLY = (
    *("network.features", "network.owners", "network.trunk_pooling", "network.trunk"),
    "network.any_size",
    *("learner.margin_share", "learner.td_lambda", "search.rollout_weight"),
    *("search.symmetries", "search.no_repeats"),
)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted names, spelt as `RULES` spells them."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + key.strip().lower().replace("-", "_")
        entries = flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
        for twice in flat.keys() & entries.keys():
            raise UsageError(f"{twice} is set twice. Keep one.")
        flat.update(entries)
    return flat


def checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, flat and canonical, once every name and value is known to be valid."""
    result = {}
    for name, value in flatten(values).items():
        if name.startswith(OWN):  # `resolve` checks it against its class
            result[name] = plain(value)
            if type(result[name]) not in (bool, int, float, str):
                raise UsageError(f"{name} must be a number, text, or true or false, not {value!r}.")
            continue
        if name not in RULES:
            # A right name under the wrong table is nearer than any respelling.
            moved = [known for known in RULES if known.split(".")[-1] == name.split(".")[-1]]
            raise unknown("setting", name, moved or RULES, "`rgsc train --help-all` lists them.")
        if name == "grow":  # a list or one size is the natural way to write it in TOML or Python
            words = value if isinstance(value, list | tuple) else [value or ""]
            value = boards_text(parse_boards(",".join(str(plain(x)) for x in words)))
        result[name] = RULES[name].check(name, value)
        if RULES[name].plugin and "?" in result[name].rpartition(":")[2]:
            raise UsageError(f"{name} cannot hold a ?. Give a class's settings as --own.NAME.")
    if "game" in result:
        result["game"] = str(parse_game(result["game"]))
    if result.get("strength.opponent", "").strip().lower() in ("auto", "none"):
        result["strength.opponent"] = result["strength.opponent"].strip().lower()
    for name in ("init_from", "records", "starts"):
        if name == "init_from" and is_shipped(result.get(name, "")):
            result[name] = REFERENCE
        elif result.get(name) and "://" not in result[name]:
            result[name] = str(as_path(result[name]).resolve())
    for name, text in result.items():
        if isinstance(text, str) and printable(text) != text:
            raise UsageError(f"{name} {text!r} is not UTF-8, so config.toml cannot hold it.")
    return result


def to_tables(config: Config) -> dict[str, Any]:
    return {name: x for name, x in dataclasses.asdict(config).items() if name != "named"}


def to_values(config: Config) -> dict[str, Any]:
    return flatten(to_tables(config))


def from_values(values: Mapping[str, Any]) -> Config:
    """The defaults, overridden by `values`."""
    config = Config()
    for name, value in checked(values).items():
        if name.startswith(OWN):
            name, value = "own", Own(config.own | {name.removeprefix(OWN): value})
        elif "." in name:
            name, key = name.split(".")
            value = dataclasses.replace(getattr(config, name), **{key: value})
        config = dataclasses.replace(config, **{name: value})
    batch = config.learner.batch_size
    if batch < config.workers:
        raise UsageError(
            f"learner.batch_size {batch} leaves some of the {config.workers} workers without a "
            f"sample. Raise {flag('learner.batch_size')}."
        )
    if config.search.contempt and config.search.algorithm != "puct":
        raise UsageError("search.contempt is an option of PUCT. Add --search.algorithm puct.")
    if config.records and config.init_from:
        raise UsageError("a run begins from --records or from --init-from. Leave one out.")
    if config.starts and config.method in ("alphazero", "go-exploit", "katago-fork"):
        raise UsageError(
            f"--starts fills a regret buffer, which {config.method} lacks. Use --method rgsc."
        )
    if config.starts and config.grow != "none":
        raise UsageError("the positions of --starts are of one board. Leave out --grow.")
    if config.method == "rgsc":
        check_ranking_groups(config.learner)
    if config.method == "rgsc-surprise" and config.control.regret != "policy":
        raise UsageError("rgsc-surprise has the policy's regret. For another, use --method rgsc.")
    if config.strength.games % 2:
        raise UsageError(
            "games are played in pairs, one with each colour. Use --strength.games "
            f"{config.strength.games + 1}."
        )
    check_growth(config)
    _check_agent(config)
    if not plugins.is_reference(config.game):  # reading a run must not execute a user's file
        check_game(config)
    return config


def _check_agent(config: Config) -> None:
    if config.muzero.reanalyse and config.agent != "muzero":
        raise UsageError("muzero.reanalyse is an option of MuZero. Add --agent muzero.")
    if config.agent == "muzero":
        values = to_values(config)
        for name in (x for x in _TRUE_RULES_ONLY if values[x] != RULES[x].default):
            raise UsageError(f"{name} is not an option of MuZero. Leave out {flag(name)}.")
    searched = config.method == "go-exploit" and config.control.variant in ("gesc", "gesr")
    if config.agent == "muzero" and searched:
        raise UsageError(
            f"{config.control.variant} restarts from the nodes of search trees, and MuZero's are "
            "not positions. Use --control.variant gevc or geve."
        )


def check_game(config: Config) -> None:
    """Refuses the settings that its game has no use for."""
    if not config.solo:
        return
    if config.search.rollout_weight:
        raise UsageError(
            f"an episode of {config.game} may never end. Leave out --search.rollout-weight."
        )
    for name, value in (
        ("search.contempt", config.search.contempt),
        ("gate.games", config.gate.games),
        ("strength.opponent", config.strength.opponent not in ("auto", "none")),
    ):
        if value:
            raise UsageError(
                f"{name} needs an opponent, and {config.game} has one player. Leave it out."
            )


def check_ranking_groups(learner: LearnerConfig) -> None:
    batch, group = learner.batch_size, learner.ranking_group
    if batch % group:
        raise UsageError(
            f"learner.batch_size {batch} does not cut into ranking groups of {group}. Make it a "
            f"multiple of {group}, or change {flag('learner.ranking_group')}."
        )
