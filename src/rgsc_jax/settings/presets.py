"""Named sets of values, each written as its differences from the schema's defaults."""

import math
import shutil
from collections.abc import Mapping
from typing import Any

from rgsc_jax.games import parse_game
from rgsc_jax.games.facts import KOMI
from rgsc_jax.games.registry import GameName
from rgsc_jax.settings.growth import NONE, boards_text, parse_boards

_PLAIN_SEARCH: dict[str, Any] = {"search.symmetries": False, "search.no_repeats": False}
_LEAN: dict[str, Any] = _PLAIN_SEARCH | {"control.top_states": 0, "finetune.restarts": False}
"""What the paper's code does, and our own presets do without."""


def paper(game: GameName, agent: str) -> dict[str, Any]:
    """The RGSC paper's training from scratch."""
    values = {"selfplay.states": 160_000 if game.family == "go" else 120_000}
    # It gives no settings for one player, so these are MuZero's for Atari.
    atari = {"search.simulations": 50, "search.dirichlet_alpha": 0.25}
    return values | (atari if game.solo else {})


def finetune(game: GameName, agent: str) -> dict[str, Any]:
    """The paper's training from a trained model, whose own network replaces this one."""
    return {
        "iterations": 40,
        "snapshot_every": 5,
        "network.blocks": 15,
        "network.channels": 128,
        "search.simulations": 400,
        "control.capacity": 500,
        "learner.updates": 1000,
        "learner.batch_size": 256,
        "learner.ranking_group": 8,  # 32 groups, as from scratch
        "learner.learning_rate": 0.001,
    }


_SMALL: dict[str, Any] = _LEAN | {
    "snapshot_every": 4,
    "network.blocks": 2,
    "network.channels": 32,
    "network.hidden": 64,
    "network.stable_heads": True,
    "search.algorithm": "gumbel",
    "search.simulations": 16,
    "search.considered_actions": 8,
    "search.dirichlet_alpha": 0.3,
    "control.capacity": 25,
    "control.archive_capacity": 5000,
    "selfplay.lanes": 16,
    "selfplay.states": 8192,
    "learner.updates": 64,
    "learner.batch_size": 128,
    "learner.optimizer": "adam",
    "learner.learning_rate": 0.003,
    "learner.replay_iterations": 6,
    "finetune.head_games": 200,
    "finetune.head_updates": 200,
    "finetune.buffer_games": 200,
    "supervised.updates": 1000,
}
"""Sizes for a laptop, on which `cpu` and `smoke` build."""

_RECIPE: dict[str, Any] = {
    "network.features": True,
    "network.owners": True,
    "network.pooling": True,
    "network.trunk_pooling": True,
    "search.algorithm": "gumbel",
    "search.value_scale": 2.0,
    "search.rescale_values": False,
    "search.sampled_plies": 4,
    "learner.optimizer": "muon",
    "learner.cooldown": 0.5,
    "learner.averaging": 14.0,
    "learner.margin_share": 0.5,
    "learner.worker_norms": True,
}

_SOLO_RECIPE: dict[str, Any] = {
    "search.value_scale": 0.1,
    "search.rescale_values": True,  # Q has no fixed scale
    "search.sampled_plies": 0,
    "learner.margin_share": 0.0,
}

_SURPRISE: dict[str, Any] = {
    "control.regret": "policy",
    "control.candidate": "drawn",
    "control.restart_probability": 0.8,
    "control.temperature": 1.0,
    "control.ema": 0.8,
}
"""What `rgsc-surprise` is, in every preset. No preset changes these for any other method."""


def _recipe(game: GameName) -> dict[str, Any]:
    """How `cpu` and `fast` learn with the true rules. docs/recipe.md explains each."""
    values = _RECIPE | {"network.any_size": game.has_sizes, "grow": _smaller_boards(game)}
    values["learner.td_lambda"] = 1.0 if game.family == "go" else 0.85
    if not game.source and game.family != "go":  # TD's small errors would be drowned
        values |= {"learner.muon_dense": True, "learner.value_weight": 4.0}
    if game.family == "othello":  # or random play would take all its discs
        values |= {"network.tactics": True, "selfplay.beginner_share": 0.3 * (game.size >= 8)}
    if game.source == "chess":
        values |= {"network.tactics": True, "search.sampled_plies": 12}
    return values | (_SOLO_RECIPE if game.solo else {})


def _smaller_boards(game: GameName) -> str:
    """Each costs a compilation, so a board below 9×9 does without."""
    sizes = {"go": (5, 7, 9, 13), "hex": (5, 7, 9, 13), "othello": (6, 8, 12)}.get(game.family, ())
    plain = game.size >= 9 and game.komi == KOMI
    return boards_text({size: 0 for size in sizes if plain and size < game.size})


# At a weight of 1 the ranking loss takes much of a small trunk from the policy and value.
_LIGHT_RANKING: dict[str, Any] = {"learner.ranking_weight": 0.03}

_CPU_SOLO: dict[str, Any] = {
    "iterations": 96,
    "snapshot_every": 12,
    "network.blocks": 1,
    "network.channels": 16,
    "search.simulations": 8,
    "search.considered_actions": 4,
    "search.value_scale": 0.05,
    "selfplay.time_limit": 1000,
    "learner.updates": 256,
    "learner.batch_size": 32,
    "learner.replay_iterations": 12,
    "muzero.support": 15,
}
_CPU_ALPHAZERO: dict[str, Any] = {
    "search.considered_actions": 4,
    "control.capacity": 100,
    # A TD target moves back a few plies in each iteration, so they are short and many.
    "selfplay.states": 4096,
    "learner.updates": 40,
    "learner.learning_rate": 0.004,
    "learner.replay_iterations": 4,
}
_SMALL_STEPS: dict[str, Any] = {  # at full size, Go and Hex gain more from further games
    "learner.updates": 128,
    "learner.batch_size": 64,
    "learner.learning_rate": 0.008,
    "learner.averaging": 20.0,
}
_CPU_CHESS: dict[str, Any] = {  # its games are long, and its steps cost more than the network
    "selfplay.lanes": 8,
    "learner.updates": 192,
    "learner.learning_rate": 0.004,
    "learner.replay_iterations": 8,
    "strength.opponent": "random",
}
_CPU_PACMAN: dict[str, Any] = {"iterations": 36, "muzero.support": 80}


def cpu(game: GameName, agent: str) -> dict[str, Any]:
    """The recipe, sized for a laptop."""
    if agent == "muzero":
        return _SMALL | _LIGHT_RANKING | _cpu_muzero(game)
    if game.has_chance:
        return _SMALL | _LIGHT_RANKING | _recipe(game) | _cpu_chance(game)
    steps = _SMALL_STEPS if game.family == "othello" or game.source == "chess" else {}
    # A position costs in proportion to the board, so the time stays about the same.
    most, work = (2, 3500) if steps else (3, 5500)
    iterations = min(most * game.scale, max(1, round(work / game.scale)))
    return _SMALL | _LIGHT_RANKING | _recipe(game) | {
        "iterations": iterations,
        "snapshot_every": -(-iterations // 4),
        # The work of a game grows with the square of its cells, and that of this run does not.
        "strength.games": 2 * min(16, math.ceil(16 * (100 / game.scale) ** 2)),
        "learner.paced_updates": game.has_sizes,  # on a new board, few games have ended at first
        "search.simulations": 6,
        **_CPU_ALPHAZERO | steps | (_CPU_CHESS if game.source == "chess" else {}),
    }  # fmt: skip


_CPU_MINATAR: dict[str, Any] = {
    "network.blocks": 1,
    "network.channels": 16,
    "search.simulations": 6,
    # Its rewards are 1, so Q has a scale, and stretching it would turn noise into targets.
    "search.value_scale": 0.3,
    "search.rescale_values": False,
    "selfplay.time_limit": 1000,
    "learner.updates": 80,
    "learner.batch_size": 64,
    "learner.value_weight": 4.0,
    "learner.td_lambda": 1.0,
    "learner.replay_iterations": 12,
    "targets.discount": 0.97,
}
_CPU_DICE: dict[str, Any] = {
    "search.value_scale": 0.5,  # a few draws give a noisy Q
    "search.sampled_plies": 0,  # the dice vary the openings
    "learner.td_lambda": 0.92,
    "targets.n_step": 40,
}


def _cpu_chance(game: GameName) -> dict[str, Any]:
    values = {
        "iterations": 100,
        "snapshot_every": 25,
        "network.channels": 128 if game.facts.cells == 1 else 32,
        "search.simulations": 8,
        **_CPU_ALPHAZERO,
    }
    if game.source == "pacman":  # its board has 868 cells
        return values | {"iterations": 24, "network.blocks": 1, "network.channels": 16}
    if game.source.startswith("minatar"):
        return values | _CPU_MINATAR
    return values if game.solo else values | _CPU_DICE


def _cpu_muzero(game: GameName) -> dict[str, Any]:
    if game.solo:
        return _CPU_SOLO | (_CPU_PACMAN if game.source == "pacman" else {})
    # An update runs the network six times over.
    values: dict[str, Any] = {"network.blocks": 1, "network.channels": 16, "learner.batch_size": 64}
    if game.scale > 42 or game.source:
        return values | {"iterations": min(40, round(2000 / game.scale))}
    return values | {
        "iterations": min(72, 2 * game.scale),
        "network.pooling": True,
        "search.value_scale": 0.2,
        "search.rescale_values": False,
        "search.sampled_plies": game.scale // 7,
        "learner.updates": 128,
        "learner.replay_iterations": 12,
    }


def fast(game: GameName, agent: str) -> dict[str, Any]:
    """The recipe, sized for one GPU or a TPU host. It was not tuned on one."""
    values = _LEAN | _LIGHT_RANKING | {
        "iterations": 100,
        "snapshot_every": 10,
        "network.blocks": 6,
        "network.channels": 128,
        "network.hidden": 128,
        "network.dtype": "bfloat16",
        "network.stable_heads": True,
        "search.algorithm": "gumbel",
        "search.simulations": 16,
        "search.considered_actions": 8,
        "selfplay.lanes": 256,
        "selfplay.states": 131_072,
        "learner.updates": 192,
        # An iteration is 128 plies, so at first few games have ended, and only the shortest.
        "learner.paced_updates": True,
        "learner.optimizer": "adam",
        "learner.learning_rate": 0.002,
        "learner.replay_iterations": 4,
    }  # fmt: skip
    if agent == "muzero":
        return values
    return values | _recipe(game) | {"control.capacity": 500, "search.rounds": not game.has_chance}


def smoke(game: GameName, agent: str) -> dict[str, Any]:
    """Runs every part once or twice, in seconds after compiling."""
    plies = 16 if game.has_chance else game.plies
    values = _SMALL | {
        "iterations": 3,
        "snapshot_every": 1,
        "network.blocks": 1,
        "network.channels": 8,
        "network.hidden": 16,
        "search.simulations": 4,
        "search.considered_actions": 4,
        "control.capacity": 8,
        "control.archive_capacity": 256,
        "selfplay.lanes": 2,
        # Each of the 8 lanes ends a game in the first iteration.
        "selfplay.states": 8 * 2 * plies,
        "learner.updates": 4,
        "learner.batch_size": 32,
        "learner.ranking_group": 8,
        "finetune.head_games": 8,
        "finetune.head_updates": 4,
        "finetune.buffer_games": 8,
        "supervised.updates": 8,
        "strength.games": 8,
    }
    if game.has_chance:
        values |= {
            "selfplay.time_limit": 2 * plies,
            "targets.n_step": 2,
            "targets.regret_horizon": 2,
        }
    return values


def _cure(preset: str, fine_tunes: bool) -> dict[str, Any]:
    """What `--starts` lays over a preset: many short restarts, spread over a large buffer."""
    values: dict[str, Any] = {
        "control.restart_probability": 0.9,
        "control.horizon": 8,
        "control.temperature": 1.0,
        "control.capacity": 1000,
        "finetune.head_updates": 0,
        "finetune.buffer_games": 0,
    }
    if preset == "cpu" and fine_tunes:
        values |= {"iterations": 40, "snapshot_every": 10, "learner.learning_rate": 0.002}
    return values


PRESETS = {x.__name__: x for x in (smoke, cpu, fast, paper, finetune)}


def preset_values(
    preset: str,
    game: str,
    agent: str,
    method: str,
    grow: str | None = None,
    given: Mapping[str, Any] = {},
) -> dict[str, Any]:
    """Those that differ from the schema's defaults. `grow` replaces the preset's own.

    Of the `given` settings, it matters whether the run has `starts` and `init_from`.
    """
    name = parse_game(game)
    values = PRESETS[preset](name, agent) | ({} if grow is None else {"grow": grow})
    values |= _PLAIN_SEARCH if agent == "muzero" else {}
    if boards := parse_boards(values.get("grow", NONE)):
        values["network.any_size"] = True
        if preset == "cpu" and name.has_sizes:  # the same work, in as many iterations on each board
            cells = [size**2 for size in (*boards, name.size)]
            each = max(1, round(values["iterations"] * cells[-1] / sum(cells)))
            values["iterations"] = each + sum(count or each for count in boards.values())
            values["snapshot_every"] = -(-values["iterations"] // 4)
        if values.get("iterations", 300) <= sum(boards.values()):
            values["iterations"] = values.get("iterations", 300) + sum(boards.values())
    if preset in ("smoke", "cpu", "fast") and agent == "alphazero" and name.solo:
        values["network.tails"] = True
        if name.facts.cells == 1:  # few positions have no variance, and play would divide by that
            values["network.norm_floor"] = 0.1
    if preset == "cpu" and given.get("init_from"):  # a larger rate would undo what it has learnt
        values["learner.learning_rate"] = min(values["learner.learning_rate"], 0.004)
    if method == "rgsc-surprise":  # its draws are spread, so it does with a smaller buffer
        values |= _SURPRISE | ({"control.capacity": 50} if preset == "cpu" else {})
    return values | (_cure(preset, bool(given.get("init_from"))) if given.get("starts") else {})


def default_preset() -> tuple[str, str]:
    """The preset for this machine, and the reason."""
    from rgsc_jax.base import runtime

    backend = runtime.backend()
    if backend == "cpu":
        has_gpu = bool(shutil.which("nvidia-smi"))
        remedy = '; for the NVIDIA GPU here, pip install ".[cuda12]"' * has_gpu
        return "cpu", f"JAX found no GPU or TPU{remedy}"
    return "paper", f"JAX found a {backend.upper()}"
