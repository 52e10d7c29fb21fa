"""How many hidden units of each head still fire, in random games: live_units.py RUN [RUN ...].

It is for boards whose network fits any size, so that its heads read the pooled trunk alone.
"""

import sys

import jax.numpy as jnp
import numpy as np

from rgsc_jax import load_run
from rgsc_jax.games.records import Referee
from rgsc_jax.networks.layers import pooled
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_network


def observations(game, games=16):
    """Every third position of their first three fifths."""
    referee, rng, seen = Referee(game, games), np.random.default_rng(0), []
    for _ in range(int(0.6 * game.cells)):
        legal = np.asarray(referee.states.legal_action_mask)
        referee.play((rng.random(legal.shape) * legal).argmax(axis=1))
        seen.append(np.asarray(referee.states.observation))
    return jnp.concatenate(seen[::3])


for path in sys.argv[1:]:
    run = load_run(path)
    network = make_network(run.config)
    module, boards = network.module(load_weights(find_snapshot(run))), observations(network.game)
    planes, _ = module._inputs(network.game.orient(boards, boards))
    features = jnp.concatenate(pooled(module._trunk(planes.astype(jnp.float32), False)), axis=-1)
    for name in module.scalars:
        shares = (getattr(module, name).hidden(features) > 0).mean(axis=0)
        print(f"{path}: {name} has {(shares > 0.01).sum()} of {len(shares)}")
