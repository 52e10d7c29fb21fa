"""Every setting, with its meaning and its range. The defaults are the paper's system.

A new setting also needs a line in `store/upgrade/settings.py`, with what stored runs did.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rgsc_jax.base import UsageError, plugins
from rgsc_jax.games import parse_game
from rgsc_jax.games.registry import GAMES_HELP
from rgsc_jax.settings.rule import Own, Rule, setting

MAX_SEED = 2**32 - 1
MAX_SIMULATIONS = 100_000


@dataclass(frozen=True)
class NetworkConfig:
    blocks: int = setting(3, "residual blocks", 1, 100)
    channels: int = setting(256, "channels of the trunk", 1, 4096)
    hidden: int = setting(256, "hidden units of the value head, and of the method's heads", 1, 4096)
    dtype: str = setting(
        "float32", "what it computes in; the weights stay float32", choices=("float32", "bfloat16")
    )
    pooling: bool = setting(False, "the heads also read each channel's mean and maximum")
    features: bool = setting(False, "read the planes that the game computes, such as liberties")
    tactics: bool = setting(False, "read Othello's flips and wins in one, and attacks in chess")
    owners: bool = setting(False, "also predict who ends up with each cell, if the game can tell")
    trunk_pooling: bool = setting(False, "each block also reads its channels' means over the board")
    trunk: str = setting(
        "resnet", "the layers under the heads, or FILE.py:CLASS", choices=("resnet",), plugin=True
    )
    stable_heads: bool = setting(False, "keep bounded heads from sticking at their range's ends")
    any_size: bool = setting(False, "use heads whose weights fit any size of board")
    action_cells: bool = setting(True, "where pieces move, a logit is read at its move's square")
    tails: bool = setting(False, "one player: learn what rare draws add, which a search misses")
    norm_floor: float = setting(1e-5, "added to the variance in batch norms", 0, 1, above_low=True)


@dataclass(frozen=True)
class SearchConfig:
    algorithm: str = setting("puct", "tree search", choices=("gumbel", "puct"))
    simulations: int = setting(200, "simulations per move", 1, MAX_SIMULATIONS)
    loop: str = setting(
        "tuned", "our faster loop, or mctx's; both build the same trees", choices=("tuned", "mctx")
    )
    considered_actions: int = setting(16, "gumbel: how many moves are searched at the root", 1, 512)
    c_puct: float = setting(1.25, "puct: how much the prior counts against the value", 0, 1000)
    score: str = setting(
        "puct", "puct: a move's score; your own is FILE.py:FUNCTION", choices=("puct",), plugin=True
    )
    dirichlet_fraction: float = setting(0.25, "puct: share of noise in the root's prior", 0, 1)
    dirichlet_alpha: float = setting(0.03, "puct: smaller puts it on fewer moves", 0.001, 1000)
    temperature: float = setting(1.0, "puct draws by visits^(1/this); 0 also drops gumbel's noise")
    contempt: int = setting(
        0, "puct: visits after which the opponent's replies keep their shares; 0 is off", 0, 10**9
    )
    value_scale: float = setting(
        0.1, "gumbel: how much the search's values count against the policy", 0, 100, above_low=True
    )
    rescale_values: bool = setting(True, "gumbel: first stretch each node's values to span 0 to 1")
    sampled_plies: int = setting(0, "gumbel: self-play's first plies are drawn by visits", 0, 10**6)
    rollout_weight: float = setting(0.0, "a random game's share in a leaf's value (AlphaGo)", 0, 1)
    symmetries: bool = setting(True, "each evaluation sees the board under a random symmetry")
    no_repeats: bool = setting(True, "Go: a move that repeats a board is illegal, not a loss")
    rounds: bool = setting(False, "gumbel: a round of halving is one call of the network")


@dataclass(frozen=True)
class ControlConfig:
    restart_probability: float = setting(0.5, "the share of games that are restarts (λ)", 0, 1)
    temperature: float = setting(
        0.1, "rgsc: openings are drawn in proportion to priority^(1/this) (τ)", 0.0001, 10_000
    )
    ema: float = setting(0.5, "rgsc: how far a priority moves towards its newest regret (α)", 0, 1)
    capacity: int = setting(100, "rgsc: openings in each worker's regret buffer (K)", 1, 1_000_000)
    branching: bool = setting(False, "rgsc: restarted games also offer positions to the buffer")
    candidate: str = setting(
        "ranking",
        "rgsc: the position that a game offers to the buffer: the one with the top ranking score, "
        "the top predicted regret, or the top true regret; or several, drawn by their regret",
        choices=("ranking", "regret-value", "played", "drawn"),
    )
    variant: str = setting(
        "gevc",
        "go-exploit: what its archive holds: the latest played states (gevc), all of them "
        "(geve), the latest searched states (gesc), or a sample of those (gesr)",
        choices=("gevc", "geve", "gesc", "gesr"),
    )
    fork_probability: float = setting(0.05, "katago-fork: share of games that are forks", 0, 1)
    archive_capacity: int = setting(100_000, "go-exploit: states in a worker's archive", 1, 10**8)
    regret: str = setting(
        "outcome",
        "regret is the values' error against the outcome, or how far search moved the policy",
        choices=("outcome", "policy"),
    )
    candidates: int = setting(4, "rgsc, with candidate drawn: how many a game offers", 1, 64)
    top_states: int = setting(  # the paper has 2,000 over its four workers
        500, "rgsc: log the true regret of each head's top states, so many a worker", 0, 100_000
    )
    horizon: int = setting(
        0, "a restart stops after this many plies, with search's value; 0 is off", 0, 10**6
    )


@dataclass(frozen=True)
class SelfPlayConfig:
    lanes: int = setting(128, "games that each worker plays at once", 1, 1_000_000)
    states: int = setting(160_000, "positions in an iteration, rounded up to the lanes", 1, 10**9)
    time_limit: int = setting(10_000, "games with chance: the most plies of an episode", 1, 10**9)
    beginner_share: float = setting(0.0, "the share of new games against a beginner", 0, 1)


@dataclass(frozen=True)
class LearnerConfig:
    updates: int = setting(200, "updates per iteration", 1, 1_000_000)
    batch_size: int = setting(1024, "samples per update, over all devices", 1, 1_000_000)
    optimizer: str = setting("sgd", "optimizer", choices=("sgd", "adam", "muon"))
    learning_rate: float = setting(0.02, "learning rate; a resume may change it", above_low=True)
    momentum: float = setting(0.9, "sgd and muon: momentum", 0, 1)
    muon_dense: bool = setting(False, "muon also takes the hidden dense layers from adam")
    weight_decay: float = setting(1e-4, "L2 penalty for sgd, decoupled decay for the others")
    replay_iterations: int = setting(20, "learn from this many recent iterations", 1, 10**7)
    ranking_group: int = setting(32, "rgsc: positions that the ranking loss compares", 2, 1_000_000)
    value_weight: float = setting(1.0, "weight of the value loss")
    ranking_weight: float = setting(1.0, "rgsc: weight of the ranking loss")
    regret_weight: float = setting(1.0, "rgsc: weight of the predicted regret's loss")
    reward_weight: float = setting(1.0, "muzero, one-player games: weight of the reward loss")
    owner_weight: float = setting(2.0, "network.owners: weight of that head's loss")
    cooldown: float = setting(0.0, "the run's last share, in which the rate falls towards 0", 0, 1)
    margin_share: float = setting(0.0, "the share of an outcome that the win's margin earns", 0, 1)
    td_lambda: float = setting(1.0, "below 1, the value also learns from later search values", 0, 1)
    averaging: float = setting(
        0.0, "play with an average of the weights, this many updates behind; 0 is off", 0, 10**6
    )
    worker_norms: bool = setting(False, "each worker has its own batch norms, so no device waits")
    paced_updates: bool = setting(False, "fewer updates while replay holds under an iteration")


@dataclass(frozen=True)
class StrengthConfig:
    opponent: str = setting(
        "auto", "a player, or auto; with none, progress is not measured either", verbatim=True
    )
    games: int = setting(32, "games in each of those matches, an even number", 2, 100_000)


@dataclass(frozen=True)
class GateConfig:
    games: int = setting(0, "games that a new network plays to take over; 0 is off", 0, 100_000)
    threshold: float = setting(0.55, "the score that it must exceed", 0, 1)


@dataclass(frozen=True)
class FinetuneConfig:
    head_games: int = setting(1000, "games on which RGSC's heads are first trained alone", 1, 10**7)
    head_updates: int = setting(1000, "updates of those heads alone; 0 is off", 0, 10**7)
    buffer_games: int = setting(1000, "games that then fill the buffer or the archive", 0, 10**7)
    restarts: bool = setting(True, "whether those games already restart from it")


@dataclass(frozen=True)
class SupervisedConfig:
    updates: int = setting(20_000, "updates on the games of --records", 1, 10**8)
    passes: int = setting(16, "fewer updates, if it would see a position more often", 1, 10**6)


@dataclass(frozen=True)
class MuZeroConfig:
    unroll: int = setting(5, "steps that the model is unrolled in training", 1, 50)
    reanalyse: float = setting(0.0, "stored states searched again, per state played", 0, 100)
    support: int = setting(
        300, "one player: bins on each side of 0; a value reaches about this squared", 1, 10_000
    )


@dataclass(frozen=True)
class TargetsConfig:
    n_step: int = setting(10, "games with chance: rewards summed before a value is taken", 1, 1000)
    discount: float = setting(0.997, "one-player games: discount of each ply", 0, 1)
    regret_horizon: int = setting(20, "games with chance: plies that a regret averages", 1, 10_000)
    margin_in_regret: bool = setting(False, "the regret's result is scaled by learner.margin_share")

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
    workers: int = setting(4, "groups of games with a buffer each; a multiple of devices", 1, 65536)
    snapshot_every: int = setting(15, "iterations between saved copies of the weights", 1, 10**7)
    checkpoint_minutes: float = setting(3.0, "least time between checkpoints; 0 is each iteration")
    network: NetworkConfig = NetworkConfig()
    search: SearchConfig = SearchConfig()
    control: ControlConfig = ControlConfig()
    selfplay: SelfPlayConfig = SelfPlayConfig()
    learner: LearnerConfig = LearnerConfig()
    targets: TargetsConfig = TargetsConfig()
    gate: GateConfig = GateConfig()
    init_from: str = setting("", "fine-tune DIR, DIR@ITERATION or reference", verbatim=True)
    finetune: FinetuneConfig = FinetuneConfig()
    agent: str = setting(
        "alphazero",
        "search with the true rules, or a learnt model",
        choices=("alphazero", "muzero"),
    )
    muzero: MuZeroConfig = MuZeroConfig()
    strength: StrengthConfig = StrengthConfig()
    records: str = setting("", "first learn from this file or folder of SGF or PGN", verbatim=True)
    supervised: SupervisedConfig = SupervisedConfig()
    keep_games: int = setting(0, "self-play games saved as records in each iteration", 0, 10_000)
    grow: str = setting("none", "first learn on smaller boards: 5,7, or with iterations, 5:20,7:30")
    starts: str = setting("", "also restart from a set of `rgsc probe`, or records", verbatim=True)
    fixed_start: bool = setting(False, "your game of two players always begins as with one key")
    own: Own = dataclasses.field(default_factory=Own)
    named: frozenset[str] = dataclasses.field(default=frozenset(), compare=False, repr=False)
    """The settings that the user gave. A resume takes them even where they equal the preset's."""

    def bound(self, reference: str) -> str:
        """One of its `PLUGGABLE` settings, with the own settings that belong to that class."""
        return plugins.with_values(reference, self.own)

    @property
    def game_name(self) -> str:
        """What `make_game` takes."""
        name = self.bound(self.game)
        if self.fixed_start and plugins.is_reference(name) and parse_game(name).has_chance:
            return name + "?" * (name == self.game) + plugins.FIXED_START
        return name

    @property
    def solo(self) -> bool:
        """Whether its game has one player. A user's game is loaded to tell."""
        return parse_game(self.game_name).solo

    @property
    def has_chance(self) -> bool:
        """Whether its game has chance, or one player."""
        return parse_game(self.game_name).has_chance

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


RULES = _rules(Config)  # every setting by its dotted name, such as `search.simulations`

PLUGGABLE = tuple(name for name, rule in RULES.items() if rule.plugin)
"""The settings that may name a user's class."""
PLACES = ("init_from", "records", "starts", *PLUGGABLE)  # the settings that can hold a path
CHANGEABLE = frozenset(
    {"learner.learning_rate", "network.stable_heads", "keep_games", "checkpoint_minutes"}
    | {"strength.opponent", "strength.games"}
)
"""The settings that a resume may change, besides the number of iterations."""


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


def to_tables(config: Config) -> dict[str, Any]:
    return {name: x for name, x in dataclasses.asdict(config).items() if name != "named"}


def to_values(config: Config) -> dict[str, Any]:
    return flatten(to_tables(config))
