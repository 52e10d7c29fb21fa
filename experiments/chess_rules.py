"""Plays random games of chess by our rules and by python-chess's, and stops where they differ."""

import argparse
import collections

import chess
import numpy as np

from rgsc_jax.games import make_game
from rgsc_jax.games.records.referee import Referee

BATCH = 64


def ending(board):
    """Why Pgx should end the game here, if it should."""
    if outcome := board.outcome():
        return outcome.termination.name.lower()
    if board.is_fifty_moves():
        return "fifty moves"
    if board.is_repetition(3):
        return "repetition"
    return "512 plies" if board.ply() == 512 else None


def kind_of(board, move):
    if move.promotion:
        return f"promotion to a {chess.piece_name(move.promotion)}"
    return "castling" if board.is_castling(move) else "en passant" * board.is_en_passant(move)


def compare(games, seed=0):
    """How often each ending and each special move was seen."""
    game, rng, seen = make_game("pgx:chess"), np.random.default_rng(seed), collections.Counter()
    for _ in range(-(-games // BATCH)):
        referee, boards = Referee(game, BATCH), [chess.Board() for _ in range(BATCH)]
        while not referee.ended.all():
            going, actions = np.flatnonzero(~referee.ended), np.zeros(BATCH, int)
            masks = np.asarray(referee.states.legal_action_mask)
            for index in going:
                board = boards[index]
                legal = {
                    game.action_named(x.uci(), None, not board.turn): x for x in board.legal_moves
                }
                assert sorted(legal) == np.flatnonzero(masks[index]).tolist(), board.fen()
                actions[index] = rng.choice(list(legal))
                seen[kind_of(board, move := legal[actions[index]]) or "plain move"] += 1
                board.push(move)
            referee.play(actions)
            for index in going:
                board, why = boards[index], ending(boards[index])
                assert referee.names[index][-1] == board.peek().uci(), board.fen()
                if why == "repetition" and not referee.ended[index]:
                    # Pgx overlooks the initial position, and one just after a pawn's double step.
                    for last in board.move_stack[: -board.halfmove_clock][-1:]:
                        assert abs(last.to_square - last.from_square) == 16, board.fen()
                    seen["repetition that Pgx counts late"] += 1
                    continue
                assert referee.ended[index] == bool(why), board.fen()
                if why:
                    seen[why] += 1
                    assert referee.black_rewards[index] == board.is_checkmate() * (-1) ** board.turn
                    pieces = [board.piece_at(chess.square_mirror(x)) for x in chess.SQUARES]
                    stones = [x.piece_type * (2 * x.color - 1) if x else 0 for x in pieces]
                    assert referee.stones[index].ravel().tolist() == stones, board.fen()
    return seen


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=2048)
    for name, count in compare(parser.parse_args().games).most_common():
        print(f"{count:>9,} {name}")
