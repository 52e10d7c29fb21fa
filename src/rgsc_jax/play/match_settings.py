"""The settings of a match. Free of JAX."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from rgsc_jax.base.errors import UsageError
from rgsc_jax.play.players.names import Spec
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import MAX_SEED, MAX_SIMULATIONS, flag
from rgsc_jax.store.run import Snapshot

MATCH_RULES = {
    "games": Rule(200, "games, an even number unless at odds", 1, 1_000_000),
    "simulations": Rule(
        0, "a network's search; 0 is its raw policy (default: as in training)", 0, MAX_SIMULATIONS
    ),
    "temperature": Rule(0.0, "as --search.temperature; at 0 a network always plays its best move"),
    "seed": Rule(0, "seed of the openings and of every random choice", 0, MAX_SEED),
    "opening_plies": Rule(
        0, "random moves that open a game (default: the fewest that vary every pair)"
    ),
    "contempt": Rule(
        0, "as --search.contempt, for the first player; every network then uses PUCT", 0, 10**9
    ),
    "rollout_weight": Rule(
        0.0, "as --search.rollout-weight, for the first player (default: as in training)", 0, 1
    ),
    "handicap": Rule(0, "stones that the first player gives in Go, always as White", 0, 9),
    "start": Rule(
        "", "SGF: games begin where a record ends; of several, each from both sides", verbatim=True
    ),
    "timeout": Rule(
        120.0, "seconds to wait for each reply of a GTP engine", 0, 1e6, above_low=True
    ),
}


@dataclass(frozen=True)
class MatchSettings:
    """`MATCH_RULES` explains each."""

    games: int = MATCH_RULES["games"].default
    simulations: int | None = None
    temperature: float = MATCH_RULES["temperature"].default
    seed: int = MATCH_RULES["seed"].default
    opening_plies: int | None = None
    timeout: float = MATCH_RULES["timeout"].default
    contempt: int = 0
    rollout_weight: float | None = None
    handicap: int = 0
    start: str = ""

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None:
                value = MATCH_RULES[field.name].check(flag(field.name), getattr(self, field.name))
                object.__setattr__(self, field.name, value)
        if self.handicap and self.start:
            raise UsageError("games begin from --handicap or from --start. Leave one out.")
        if self.games % 2 and not (self.handicap or self.start):
            cause = "games are played in pairs, one with each colour"
            raise UsageError(f"{cause}. Use --games {self.games + 1}.")

    def simulations_for(self, specs: Sequence[Spec]) -> int:
        """One number for all the networks that meet: by default the most that any trained with."""
        trained = (x.run.config.search.simulations for x in specs if isinstance(x, Snapshot))
        return max(trained, default=0) if self.simulations is None else self.simulations
