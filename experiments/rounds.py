"""Whether Gumbel search in rounds chooses as well as mctx's own loop, at equal simulations.

The two play each other with one network. In Connect Four a solver also judges their moves, in
positions from random play where some legal move throws the result away.
"""

import argparse
import dataclasses

import numpy as np

from rgsc_jax.games import make_game
from rgsc_jax.games.records import Referee
from rgsc_jax.play.match import play_match, random_openings
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer
from rgsc_jax.store.run import parse_snapshot
from rgsc_jax.store.snapshots import load_weights

SEARCHES = {"in rounds": {"rounds": True}, "mctx's loop": {"loop": "mctx"}}


def players(game, snapshot, simulations, considered):
    usual = NetworkPolicy.of(game, snapshot.run.config, simulations)
    for name, how in SEARCHES.items():
        config = dataclasses.replace(usual.config, considered_actions=considered, **how)
        yield DevicePlayer(name, NetworkPolicy(usual.agent, config), load_weights(snapshot))


def solved(game, both, count, plies=14):
    """How many positions have a wrong move, [2] the right moves of each, and the moves alike."""
    rng, solve = np.random.default_rng(0), game.solver()
    lines = random_openings(Referee(game, 1), count, plies, rng).tolist()
    results = [{move: np.sign(score) for move, score in solve(x).items()} for x in lines]
    hard = [i for i, x in enumerate(results) if len(set(x.values())) > 1]
    moves = np.array([x.move(Referee.after(game, lines), np.random.default_rng(0)) for x in both])
    right = [sum(results[i][own[i]] == max(results[i].values()) for i in hard) for own in moves]
    return len(hard), right, int((moves[0] == moves[1])[hard].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--games", type=int, default=400)
    parser.add_argument("--positions", type=int, default=1024)
    parser.add_argument("--simulations", type=int, default=16)
    parser.add_argument("--considered", type=int, default=8)
    given = parser.parse_args()
    snapshot = parse_snapshot(given.run)
    game = make_game(snapshot.run.config.game)
    both = list(players(game, snapshot, given.simulations, given.considered))
    played = list(play_match(game, *both, given.games, seed=0))
    pairs = np.reshape([x.score for x in played], (-1, 2)).mean(axis=1)
    alike = sum(a.moves == b.moves for a, b in zip(played[::2], played[1::2], strict=True))
    margin = 1.96 * pairs.std(ddof=1) / len(pairs) ** 0.5
    print(f"Rounds score {pairs.mean():.1%} ± {margin:.1%}.")
    print(f"In {alike} of {len(pairs)} pairs, the two games are the same move for move.")
    if game.name == "connect4":
        count, right, same = solved(game, both, given.positions)
        for name, own in zip(SEARCHES, right, strict=True):
            print(f"Right moves, {name}: {own} of {count}")
        print(f"The same move: {same} of {count}")
