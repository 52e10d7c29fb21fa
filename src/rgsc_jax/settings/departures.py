"""Where a run departs from the paper, in words."""

from typing import Any

from rgsc_jax.settings.presets import preset_values
from rgsc_jax.settings.schema import Config, to_values

_RULE = {
    "control.regret": "regret",
    "control.candidate": "candidate",
    "control.restart_probability": "λ",
    "control.temperature": "τ",
    "control.ema": "α",
}
_SYSTEM = (
    *("agent", "network.blocks", "network.channels", "search.algorithm", "search.simulations"),
    *("learner.optimizer", "iterations"),
)
_IDLE = (
    "method",
    "game",
    "preset",
    "seed",
    "snapshot_every",
    "keep_games",
    "init_from",
    "own",
    "strength",
    "finetune",
    "supervised",
    "muzero",
)


def departures(config: Config) -> list[str]:
    """One line for the method, and one for the rest of the system."""
    values, preset = to_values(config), "finetune" if config.init_from else "paper"
    paper = to_values(Config()) | preset_values(preset, config.game_name, "alphazero", "rgsc")
    other: dict[str, Any] = {name: x for name, x in values.items() if x != paper.get(name)}

    rule = [f"{word} {other[x]} (paper: {paper[x]})" for x, word in _RULE.items() if x in other]
    rule += [f"{name} {x}" for name, x in other.items() if name.startswith("own.")]
    if config.method in ("rgsc", "rgsc-surprise"):
        method = (
            f"RGSC departs from the paper's: {', '.join(rule)}."
            if rule
            else "RGSC has the paper's regret, candidate, λ, τ and α."
        )
    else:
        own = ", ".join(x for x in rule if x.startswith("own."))
        method = f"The method is not the paper's RGSC{f'; it has {own}' * bool(own)}."
    named = [f"{name} {other[name]} ({paper[name]})" for name in _SYSTEM if name in other]
    rest = [
        x
        for x in other
        if x not in _SYSTEM and (x.partition(".")[0] not in _IDLE or x == "control.capacity")
    ]
    named += (
        [f"{name} {other[name]} ({paper[name]})" for name in rest]
        if len(named + rest) < 8
        else [f"and {len(rest)} more in config.toml"]
    )
    system = f"Other departures (the paper's in brackets): {', '.join(named)}."
    return [method, system if named else "All other settings are the paper's."]
