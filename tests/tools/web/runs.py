"""Runs for the page to show, made without training."""

import jax
import numpy as np

from rgsc_jax import configure, load_run
from rgsc_jax.settings.request import Stored
from rgsc_jax.store.config_file import to_toml
from rgsc_jax.store.snapshots import write_snapshot
from rgsc_jax.training.build import make_network


def untrained_run(path, game, **settings):
    """An AlphaZero run as it stands before its first iteration ends."""
    config = configure(game=game, method="alphazero", preset="smoke", **settings)
    (path / "config.toml").write_text(to_toml(Stored(config)))
    rng = np.random.default_rng(0)
    shapes = make_network(config).shapes
    weights = jax.tree.map(lambda x: rng.uniform(0, 0.1, x.shape).astype(x.dtype), shapes)
    write_snapshot(path / "snapshots", 0, weights, config.game_name)
    return load_run(path)
