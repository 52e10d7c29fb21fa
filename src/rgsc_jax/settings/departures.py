"""Where a run departs from the paper, in words."""

from rgsc_jax.settings.own import OWN
from rgsc_jax.settings.presets import preset_values
from rgsc_jax.settings.schema import Config, to_values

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
