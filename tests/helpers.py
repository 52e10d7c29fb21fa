"""What several test files need."""

import functools
import json
import os
import runpy
import shutil
import tarfile
from pathlib import Path

import jax
import numpy as np
import pytest

from rgsc_jax import configure
from rgsc_jax.games import make_game
from rgsc_jax.games.openings import Opening
from rgsc_jax.networks.heads import HeadShape
from rgsc_jax.settings.schema import SearchConfig
from rgsc_jax.store.checkpoints import Checkpointer
from rgsc_jax.training.build import make_search

ROOT = Path(__file__).parents[1]
trivial_network = runpy.run_path(str(ROOT / "experiments/trivial_network.py"))["trivial_network"]
RGSC_HEADS = (HeadShape("ranking"), HeadShape("regret", jax.nn.softplus))
TINY = ("--game", "hex3-noswap", "--method", "rgsc", "--preset", "smoke")
TINY += ("--strength.opponent", "none", "--checkpoint-minutes", "0")


def tiny_config(**overrides):
    """The run that the flags `TINY` describe."""
    settings = {"game": "hex3-noswap", "method": "rgsc", "preset": "smoke", "checkpoint_minutes": 0}
    return configure(**settings | {"strength": {"opponent": "none"}} | overrides)


def installed(command):
    """It skips the test if the program is not there, unless this is CI."""
    program = command.split()[0]
    if not (shutil.which(program) or shutil.which(program, path="/usr/games") or os.getenv("CI")):
        pytest.skip(f"{program} is not installed (Debian: apt-get install gnugo grhino stockfish)")
    return command


def actions_of(game, text):
    return [game.action_names.index(name) for name in text.split()]


def as_openings(game, lines):
    return Opening.stack(lines, game.max_plies)


_reach = jax.jit(lambda game, starts: game.states_at(starts), static_argnums=0)


def states_after(game, lines):
    """[B] states after lines of actions, or of move names."""
    lines = [actions_of(game, line) if isinstance(line, str) else line for line in lines]
    return jax.device_get(_reach(game, as_openings(game, lines)))


@functools.cache
def random_games(name, count=32):
    """Per game, its moves and its states from the first to the last."""
    game, rng = make_game(name), np.random.default_rng(0)
    step = jax.jit(game.step_batch)
    initial = jax.device_get(jax.jit(game.init)())
    history, moves = [jax.tree.map(lambda x: np.stack([x] * count), initial)], []
    while not history[-1].terminated.all():
        legal = history[-1].legal_action_mask
        moves.append(np.argmax(legal * rng.uniform(0.1, 1, legal.shape), axis=1).astype(np.int32))
        history.append(jax.device_get(step(history[-1], moves[-1])))
    games = []
    for lane in range(count):
        length = [state.terminated[lane] for state in history].index(True)
        states = [jax.tree.map(lambda x, i=lane: x[i], state) for state in history[: length + 1]]
        games.append(([int(move[lane]) for move in moves[:length]], states))
    return games


def stones_of(state, ply):
    """[H, W] 1 for Black and −1 for White, read from the observation alone."""
    planes = np.asarray(state.observation, int)
    return (planes[..., 0] - planes[..., 1]) * (-1) ** ply


def keys(count, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)


def assert_trees_equal(a, b):
    jax.tree.map(np.testing.assert_array_equal, jax.device_get(a), jax.device_get(b))


def timeless(rows):
    """Metrics without the keys that depend on the clock."""
    return [
        {k: v for k, v in row.items() if not k.endswith(("_seconds", "_per_second"))}
        for row in rows
    ]


def nearly(row):
    """A line of metrics, equal to another up to rounding and the clock."""
    (row,) = timeless([row])
    return {k: x if x is None else pytest.approx(x, rel=1e-3, abs=1e-4) for k, x in row.items()}


def hashed_network(game):
    """Arbitrary but fixed outputs for each position, mild enough that trees branch."""
    return trivial_network(game, spread=1.5)


# Go 5x5: Black gives up two stones and would take one back, which repeats the board. Simple ko
# does not forbid that, since White's capture was of two stones.
SUPERKO = "a2 b2 b1 c2 e5 d1 e4 a5 c1 a1 b1"


def random_weights(network, seed=0):
    """With no layer at zero, so that outputs tell positions apart."""
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda x: rng.normal(0, 0.3, x.shape).astype(x.dtype), network.shapes)


def stored_run(name, folder):
    """Unpacks a run that a release wrote. Returns its path, and what that release made of it."""
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    expected = json.loads((folder / "expected.json").read_text())
    continued = json.loads((ROOT / "tests/fixtures/continuations.json").read_text())
    return folder / "run", expected | (
        {"iteration_3": continued[name]} if name in continued else {}
    )


def plain_search(*values, **others):
    """Search's settings, without the paper's symmetries and its rule on repeats."""
    return SearchConfig(*values, **{"symmetries": False, "no_repeats": False} | others)


def search(model, config, *arguments):
    return make_search(config)(model, *arguments)


def save(directory, iteration, tree):
    with Checkpointer(directory) as saver:
        saver.save(iteration, tree, "a game")
        saver.wait()
