"""`--minutes`: the size of recipe that suits a time on this machine. docs/recipe.md has the fit."""

import timeit
from dataclasses import replace

import jax
import jax.numpy as jnp

from rgsc_jax.base.mesh import SHARDED, make_mesh, per_device
from rgsc_jax.games import parse_game
from rgsc_jax.settings import to_values
from rgsc_jax.settings.growth import boards_text, parse_boards
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.values import from_values

SIZED = "network.blocks", "network.channels", "search.simulations", "learner.replay_iterations"
_STEPS = {4: (2, 1, 1, 1.5), 25: (2, 1.5, 4 / 3, 4), 150: (3, 2, 2, 6), 1200: (4, 3, 8 / 3, 8)}
"""From so many units of work on, the factors of those settings."""
_FEWER_BOARDS = 25  # from here the smallest board is learnt long before its share is over
UNITS = {"cpu": 1e9, "fast": 7e12}  # FLOPs a cell and ply, in the ratio of their default runs


def matrix_rate(repeats: int = 3, size: int = 2048) -> float:
    """FLOPs a second of this process, with one large product on each of its devices."""
    mesh = make_mesh(jax.local_device_count(), jax.local_devices())
    square = jax.jit(per_device(mesh, lambda x: x @ x, SHARDED))
    ones = jnp.ones((mesh.size * size, size), device=jax.NamedSharding(mesh, SHARDED))
    seconds = timeit.repeat(lambda: square(ones).block_until_ready(), repeat=repeats, number=1)
    return 2 * mesh.size * size**3 / min(seconds)


def sized(request: Request, flops: float) -> Request:
    """For a time in which matrix products would do so many `flops`. What was given stays."""
    old, game = to_values(request.config), parse_game(request.config.game_name)
    # The rules of other games cost about as much as the network, and nothing was fitted on them.
    cost = game.scale * min(game.facts.max_plies, 512) * (4 if game.source else 1)
    work = flops / cost / UNITS[old["preset"]]
    factors = [(1, 1, 1, 1), *(x for least, x in _STEPS.items() if work >= least)][-1]
    new: dict = {name: round(old[name] * x) for name, x in zip(SIZED, factors, strict=True)}
    if "search.simulations" not in request.given:
        new["search.considered_actions"] = round(old["search.considered_actions"] * factors[2])
    new["grow"] = boards_text(dict([*parse_boards(old["grow"]).items()][work >= _FEWER_BOARDS :]))
    chosen = {name: x for name, x in new.items() if name not in request.given}
    return replace(request, config=from_values(old | chosen))
