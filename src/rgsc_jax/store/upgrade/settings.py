"""The settings of a stored run, as today's. Free of JAX."""

from collections.abc import Callable, Collection
from typing import Any

from rgsc_jax.base.plugins import is_reference
from rgsc_jax.settings.schema import flatten

Values = dict[str, Any]

_LAST_KEYS = {
    1: "learner.ranking_group",
    2: "finetune.buffer_games",
    3: "finetune.buffer_games",
    4: "muzero.regret_horizon",
    5: "strength.games",
    6: "learner.paced_updates",
    7: "learner.paced_updates",
}

_UP_TO_6 = {
    "agent": "alphazero", "grow": "none", "keep_games": 0, "fixed_start": False,
    "init_from": "", "records": "", "starts": "",
    "network": {
        "pooling": False, "features": False, "owners": False, "trunk_pooling": False,
        "trunk": "resnet", "stable_heads": False, "any_size": False,
    },
    "search": {
        "contempt": 0, "value_scale": 0.1, "rescale_values": True, "sampled_plies": 0,
        "rollout_weight": 0.0, "symmetries": False, "no_repeats": False,
    },
    "control": {
        "candidate": "ranking", "variant": "gevc", "fork_probability": 0.05, "regret": "outcome",
        "candidates": 4, "initial_candidate": True, "top_states": 0, "horizon": 0,
    },
    "selfplay": {"time_limit": 10_000},
    "learner": {
        "policy_weight": 1.0, "value_weight": 1.0, "ranking_weight": 1.0, "regret_weight": 1.0,
        "reward_weight": 1.0, "owner_weight": 2.0, "cooldown": 0.0, "margin_share": 0.0,
        "td_lambda": 1.0, "ranking_sets": "adjacent", "averaging": 0.0, "paced_updates": False,
    },
    "gate": {"games": 0, "threshold": 0.55},
    "finetune": {"head_games": 1000, "head_updates": 1000, "buffer_games": 1000, "restarts": False},
    "muzero": {
        "unroll": 5, "reanalyse": 0.0, "n_step": 10, "discount": 0.997, "support": 300,
        "regret_horizon": 20,
    },
    "strength": {"opponent": "none", "games": 32},
    "supervised": {"updates": 20_000, "passes": 16},
}  # fmt: skip
"""What a run did before a setting existed. It never changes, whatever becomes of the defaults."""
_RENAMED = {f"muzero.{x}": f"targets.{x}" for x in ("n_step", "discount", "regret_horizon")}
_RETIRED = {
    "control.initial_candidate": False,
    "learner.ranking_sets": "dealt",
    "learner.policy_weight": 1.0,
}
"""With the value that every run now has."""


def _to_6(values: Values) -> Values:
    """A user's game had no chance, whatever its `init` did with its key."""
    return values | {"fixed_start": is_reference(values.get("game"))}


def _to_7(values: Values) -> Values:
    values = flatten(_UP_TO_6) | values
    new = {"checkpoint_minutes": 0.0, "search.c_puct": 1.25, "search.score": "puct"}
    new |= {"learner.worker_norms": False, "search.rounds": False, "selfplay.beginner_share": 0.0}
    new |= {"network.tactics": False, "network.tails": False, "network.norm_floor": 1e-5}
    new |= {"network.action_cells": False, "learner.muon_dense": False}
    if values.get("game") == "pgx:chess":  # which had no margins
        values["learner.margin_share"] = 0.0
    new |= {"targets.margin_in_regret": bool(values["learner.margin_share"])}
    kept = {_RENAMED.get(name, name): x for name, x in values.items() if name not in _RETIRED}
    if isinstance(names := values.get("overridden"), list):
        still_known = (x for x in names if str(x) not in _RETIRED)
        kept["overridden"] = [_RENAMED.get(str(x).lower(), x) for x in still_known]
    return new | kept


_STEPS: dict[int, Callable[[Values], Values]] = {6: _to_6, 7: _to_7}
"""By the format that each leads to."""


def upgraded_settings(values: Values, version: int) -> Values:
    for step in (step for target, step in _STEPS.items() if version < target):
        values = step(values)
    return values


def retired_changes(values: Values, version: int) -> list[tuple[str, Any, Any]]:
    """Each setting that a resume cannot keep, with the run's value and today's."""
    had = flatten(_UP_TO_6) | values if version < 7 else _RETIRED
    return [(name, had[name], x) for name, x in _RETIRED.items() if had[name] != x]


def is_whole(names: Collection[str], version: int) -> bool:
    """Whether a `config.toml` has its first keys and its last. Format 5 gained `records` late."""
    last = "supervised.passes" if version == 5 and "records" in names else _LAST_KEYS[version]
    return {"format", "game", "learner.ranking_group", last} <= {*names}
