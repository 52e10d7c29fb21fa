"""The settings in groups, with their values in the presets: for `--help-all` and the manual."""

from collections.abc import Iterator
from typing import NamedTuple

from rgsc_jax.settings.presets import preset_values
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import RULES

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
