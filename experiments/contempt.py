"""Decisive games per draw against N_scl, as a trained network plays itself from the empty board."""

import argparse

from scipy import stats

from rgsc_jax import UsageError
from rgsc_jax.store.run import parse_snapshot


def main(run, games, simulations, contempt):
    snapshot = parse_snapshot(run)
    from rgsc_jax.games import make_game
    from rgsc_jax.play.match import play_match
    from rgsc_jax.play.players.network import NetworkPlayer

    game = make_game(snapshot.run.config.game)
    print("| N_scl | Decisive | Draws | Decisive per draw (95% interval) | Repeated games |")
    for n_scl in contempt:
        player = NetworkPlayer(game, snapshot, simulations, temperature=1.0, contempt=n_scl)
        played = list(play_match(game, player, player, games, seed=0, opening_plies=0))
        decisive = sum(x.black_reward != 0 for x in played)
        low, high = stats.binomtest(decisive, games).proportion_ci(method="wilson")
        odds = [f"{p / (1 - p):.2f}" if p < 1 else "∞" for p in (decisive / games, low, high)]
        repeated = 1 - len({x.moves for x in played}) / games
        cells = n_scl or "off", decisive, games - decisive, "{} ({} to {})".format(*odds)
        print(f"| {' | '.join(map(str, cells))} | {repeated:.1%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", metavar="RUN", help="DIR or DIR@ITERATION")
    parser.add_argument("--games", type=int, default=200)
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--contempt", type=int, nargs="+", default=[1, 5, 10, 32, 0], help="0: off")
    arguments = parser.parse_args()
    if arguments.games < 2 or arguments.games % 2 or arguments.simulations < 1:
        parser.error("it needs an even number of games, and a simulation")
    if min(arguments.contempt) < 0:
        parser.error("--contempt cannot be negative")
    try:
        main(**vars(arguments))
    except UsageError as error:
        parser.error(str(error))
