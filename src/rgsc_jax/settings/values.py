"""From values that a user gave to a `Config`: each checked alone, and then all together."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from rgsc_jax.base import UsageError, as_path, plugins, unknown
from rgsc_jax.base.files import printable
from rgsc_jax.games import parse_game
from rgsc_jax.settings.growth import boards_text, parse_boards
from rgsc_jax.settings.rule import OWN, Own, plain
from rgsc_jax.settings.schema import RULES, Config, LearnerConfig, flag, flatten, to_values
from rgsc_jax.settings.snapshot_names import REFERENCE, is_shipped

_TRUE_RULES_ONLY = {
    **{f"network.{x}": False for x in ("features", "tactics", "owners", "trunk_pooling", "tails")},
    **{f"search.{x}": False for x in ("rollout_weight", "symmetries", "no_repeats")},
    **{"network.trunk": "resnet", "learner.margin_share": 0, "learner.td_lambda": 1},
    **{"network.any_size": False, "network.norm_floor": 1e-5},
}
"""The only values that MuZero takes."""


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
    if config.search.score != "puct" and config.search.algorithm != "puct":
        raise UsageError("search.score takes the place of PUCT's. Add --search.algorithm puct.")
    if config.records and config.init_from:
        raise UsageError("a run begins from --records or from --init-from. Leave one out.")
    if config.starts and config.method in ("alphazero", "go-exploit", "katago-fork"):
        cause = f"--starts fills a regret buffer, which {config.method} lacks"
        raise UsageError(f"{cause}. Use --method rgsc.")
    if config.starts and config.grow != "none":
        raise UsageError("the positions of --starts are of one board. Leave out --grow.")
    if config.method == "rgsc":
        check_ranking_groups(config.learner)
    if config.method == "rgsc-surprise" and config.control.regret != "policy":
        raise UsageError("rgsc-surprise has the policy's regret. For another, use --method rgsc.")
    check_pairs("strength.games", config.strength.games)
    _check_growth(config)
    _check_agent(config)
    if not plugins.is_reference(config.game):  # reading a run must not execute a user's file
        check_game(config)
    return config


def check_pairs(name: str, games: int) -> None:
    if games % 2:
        raise UsageError(f"games are played in pairs. Use {flag(name)} {games + 1}.")


def _check_growth(config: Config) -> None:
    if not (boards := parse_boards(config.grow)):
        return
    game = parse_game(config.game)
    if not game.has_sizes or config.agent == "muzero" or config.records:
        cause = "a run from records" if config.records else "MuZero" if game.has_sizes else game
        raise UsageError(
            f"{cause} cannot grow. That needs self-play of Go, Othello, Hex or Gomoku with the "
            "default agent. Use --grow none."
        )
    if not config.network.any_size:
        raise UsageError("--grow needs --network.any-size. Add that, or use --grow none.")
    if max(boards) >= game.size:
        raise UsageError(f"--grow takes boards before {game}, so each must be below {game.size}.")
    for size in boards:
        parse_game(game.at_size(size))
    if config.iterations <= (before := sum(boards.values()) or len(boards)):
        raise UsageError(
            f"--grow {config.grow} leaves none of the {config.iterations} iterations for {game}. "
            f"Raise --iterations above {before}."
        )


def _check_agent(config: Config) -> None:
    if config.muzero.reanalyse and config.agent != "muzero":
        raise UsageError("muzero.reanalyse is an option of MuZero. Add --agent muzero.")
    if config.agent == "muzero":
        values = to_values(config)
        for name in (x for x, off in _TRUE_RULES_ONLY.items() if values[x] != off):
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
        raise UsageError(f"{config.game} may never end. Leave out --search.rollout-weight.")
    for name, value in (
        ("search.contempt", config.search.contempt),
        ("gate.games", config.gate.games),
        ("strength.opponent", config.strength.opponent not in ("auto", "none")),
    ):
        if value:
            raise UsageError(f"{config.game} has one player, so no opponent. Leave out {name}.")


def check_ranking_groups(learner: LearnerConfig) -> None:
    batch, group = learner.batch_size, learner.ranking_group
    if batch % group:
        raise UsageError(
            f"learner.batch_size {batch} does not cut into ranking groups of {group}. Make it a "
            f"multiple of {group}, or change {flag('learner.ranking_group')}."
        )
