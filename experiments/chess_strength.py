"""How a chess network's games against random play end, and how many mates in one it finds.

python-chess judges both, so neither answer rests on our rules.
"""

import argparse
import collections
import random

import chess

import rgsc_jax
from rgsc_jax.games import make_game
from rgsc_jax.play.named_players import open_players, play_recorded
from rgsc_jax.play.players.names import MatchSettings, parse_players


def mates(board):
    found = set()
    for move in board.legal_moves:
        board.push(move)
        found |= {move.uci()} if board.is_checkmate() else set()
        board.pop()
    return found


def mates_in_one(count, seed=0):
    """The moves up to the first such position of a random game, and its mates, for that many."""
    rng, found = random.Random(seed), []
    while len(found) < count:
        board = chess.Board()
        while not (board.is_game_over() or board.is_fifty_moves() or board.is_repetition(3)):
            if answers := mates(board):
                found.append(([x.uci() for x in board.move_stack], answers))
            if answers or board.ply() == 300:
                break
            board.push(rng.choice(list(board.legal_moves)))
    return found


def endings(run, games, simulations):
    specs, name = parse_players([run, "random"])
    game, settings = make_game(name), MatchSettings(games=games, simulations=simulations)
    seen = collections.Counter()
    with open_players(game, specs, settings) as players:
        for played in play_recorded(game, players, settings):
            board = chess.Board()
            for move in played.names:
                board.push_uci(move)
            outcome = board.outcome(claim_draw=True)
            seen[played.score, outcome.termination.name.lower() if outcome else "512 plies"] += 1
    return seen


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--games", type=int, default=200)
    parser.add_argument("--positions", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the positions")
    parser.add_argument("--simulations", type=int, default=64, help="in the positions")
    parser.add_argument("--game-simulations", type=int, help="by default as in training")
    given = parser.parse_args()
    lines, answers = zip(*mates_in_one(given.positions, given.seed), strict=True)
    agent = rgsc_jax.load_agent(given.run)
    for simulations in (0, given.simulations):
        moves = agent.search(lines, simulations).move
        found = sum(x in right for x, right in zip(moves, answers, strict=True))
        print(f"Mates in one, at {simulations} simulations: {found} of {len(lines)}", flush=True)
    seen = endings(given.run, given.games, given.game_simulations)
    score = sum(score * count for (score, _), count in seen.items()) / given.games
    print(f"Against random play: {score:.1%}")
    for (score, why), count in seen.most_common():
        print(f"{count:>5} {['lost', 'drawn', 'won'][int(2 * score)]} by {why}")
