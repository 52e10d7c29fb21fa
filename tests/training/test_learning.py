import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.games import make_game
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.store.run import find_snapshot

pytestmark = pytest.mark.slow

# Hex 4x4 without swap is solved: only the short diagonal wins.
WINNING = {"a4", "b3", "c2", "d1"}


def test_hex_4x4_learns_a_solved_winning_first_move(tmp_path):
    config = rgsc_jax.configure(
        game="hex4-noswap",
        method="rgsc",
        preset="cpu",
        iterations=12,
        network={"blocks": 1, "channels": 16},
        selfplay={"states": 2048},
        learner={"updates": 48},
    )
    run, game = rgsc_jax.train(config, tmp_path), make_game(config.game)

    def winning_share(iteration):
        """With the search's noise on, so that one lucky pick cannot pass."""
        player = NetworkPlayer(game, find_snapshot(run, iteration), temperature=1.0)
        moves = player.move(Referee(game, 64), np.random.default_rng(0))
        return np.mean([game.action_names[move] in WINNING for move in moves])

    assert winning_share(0) < 0.6
    assert winning_share(12) > 0.9
    assert run.metrics[-1]["loss_value"] < 0.7 * run.metrics[0]["loss_value"]
