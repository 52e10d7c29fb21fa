"""Chess and shogi against independent libraries, and the network that reads them."""

import runpy

import chess
import jax
import numpy as np
import pytest
import shogi

from rgsc_jax import BoardEnv, Game, Turn, UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.contract import check_shapes
from rgsc_jax.games.records.record import play_lists
from rgsc_jax.games.records.referee import Referee, SetUp
from rgsc_jax.networks.layers import Architecture
from rgsc_jax.networks.network import Network
from tests.helpers import ROOT, random_weights

pytestmark = pytest.mark.slow  # Pgx takes seconds to build and compile either game

KIWIPETE = "r3k2r/p1ppqpb1/bn2pnp1/3PN3/1p2P3/2N2Q1p/PPPBBPPP/R3K2R w KQkq - 0 1"
MOST_MOVES = "R6R/3Q4/1Q4Q1/4Q3/2Q4Q/Q4Q2/pp1Q4/kBNN1KB1 w - - 0 1"


def at(fen, moves="", game="pgx:chess"):
    return play_lists(make_game(game), [moves.split()], set_up=SetUp(fen=fen))


def legal_names(referee):
    return {referee.name(x) for x in np.flatnonzero(referee.states.legal_action_mask[0])}


def test_random_games_of_chess_go_as_python_chess_has_them():
    seen = runpy.run_path(str(ROOT / "experiments/chess_rules.py"))["compare"](64)
    assert seen.keys() >= {"castling", "en passant", "promotion to a knight", "checkmate"}
    assert seen.keys() >= {"promotion to a queen", "insufficient_material", "fifty moves"}


@pytest.mark.parametrize(
    "fen",
    [KIWIPETE, MOST_MOVES, "8/8/8/8/1Pp5/8/p6K/1N1k4 b - b3 0 9", "r3k3/8/8/8/8/8/8/4K3 b q -"],
)
def test_a_fen_has_python_chesss_moves_and_is_written_back(fen):
    referee, board = at(fen), chess.Board(fen)
    assert legal_names(referee) == {x.uci() for x in board.legal_moves}
    assert referee.describe().splitlines()[-1] == board.fen(en_passant="fen")
    assert referee.colour == (board.turn == chess.BLACK)


def test_a_fen_has_no_made_up_past():
    there_and_back = "g1f3 g8f6 f3g1 f6g8"
    for moves in ("", "e2e4 e7e5"):
        read, played = at(chess.STARTING_FEN, moves), at("", moves)
        np.testing.assert_array_equal(read.states.observation, played.states.observation)
        assert not read.ended[0]
    assert at(chess.STARTING_FEN, f"{there_and_back} {there_and_back}").ended[0]
    assert not np.asarray(at(KIWIPETE).states.observation)[0, :, :, 14:26].any()


@pytest.mark.parametrize(
    ("game", "text", "cause"),
    [
        ("chess", "8/8/8/8/8/8/8/K7 w - -", "missing king"),
        ("chess", "k7/8/8/8/8/8/8/K6R w K -", "castling"),
        ("chess", "k6R/8/8/8/8/8/8/K7 w - -", "a king can be taken"),
        ("chess", "k7/8/8/8/8/8/K7 w - -", "8 rows"),
        ("chess", "k7/8/8/8/8/8/8/K7", "the side to move"),
        ("shogi", "4k4/9/9/9/9/9/9/8/4K4 b -", "rank h"),
        ("shogi", "4k4/9/9/9/9/9/9/9/4K4 b 3R", "more than 2 of R"),
        ("shogi", "4k4/4G4/9/9/9/9/9/9/4K4 b -", "a king can be taken"),
    ],
)
def test_a_position_that_cannot_be_is_refused_with_its_cause(game, text, cause):
    with pytest.raises(UsageError, match=cause):
        at(text, game=f"pgx:{game}")


def test_a_promotion_must_name_its_piece():
    fen = "8/4P3/8/8/8/8/k6K/4R3 w - - 0 1"
    assert at(fen, "E7E8Q").names == [["e7e8q"]]
    for name in ("e7e8", "e1e2q"):
        with pytest.raises(UsageError, match=f"move 1, '{name}', .* like e2e4 or e7e8q"):
            at(fen, name)


@pytest.mark.parametrize(
    ("fen", "move", "whites"),
    [
        ("k7/8/8/8/8/8/8/K6R w - - 99 80", "h1h2", 0.5 * np.tanh(0.5)),  # fifty moves, a rook up
        ("k6r/8/8/8/8/8/8/K7 w - - 99 80", "a1a2", -0.5 * np.tanh(0.5)),
        ("k7/8/1K6/8/8/8/8/2Q5 w - - 0 80", "c1c7", 0),  # stalemate
        ("k7/8/1K6/8/8/8/8/2Q5 w - - 99 80", "c1c8", 1),
    ],
)
def test_a_game_that_a_count_stops_is_worth_its_lead_in_material(fen, move, whites):
    game, referee = make_game("pgx:chess"), at(fen, move)
    state, white = take(referee.states, 0), game.init().current_player
    assert referee.ended[0]
    assert game.outcomes(state, 0.5)[white] == pytest.approx(whites, abs=1e-6)
    assert game.outcomes(state, 0.0)[white] == referee.black_rewards[0] == int(whites)


@pytest.mark.parametrize("fen", [KIWIPETE, KIWIPETE.replace(" w ", " b ")])
def test_the_planes_of_attacks_and_the_cells_of_actions_are_python_chesss(fen):
    game, referee, board = make_game("pgx:chess"), at(fen), chess.Board(fen)
    planes = np.asarray(game.tactics(referee.states.observation, None)[0][0])

    def cell(square):
        rank = chess.square_rank(square)
        return 7 - rank if board.turn else rank, chess.square_file(square)

    wanted = np.zeros((8, 8, 12))
    for square, piece in board.piece_map().items():
        for target in board.attacks(square):
            wanted[*cell(target), piece.piece_type - 1 + 6 * (piece.color != board.turn)] += 1
    np.testing.assert_array_equal(planes[..., 12:24], wanted)
    for move in board.legal_moves:
        action = game.action_named(move.uci(), referee.stones[0], referee.colour)
        assert tuple(game.action_cells[action, :2]) == cell(move.from_square)
        assert tuple(game.action_ends[action]) == cell(move.to_square)


@pytest.mark.parametrize(
    ("fen", "liked"),
    [
        # The king has only f8 and h8. The knight guards e8, so Re8+ could be taken.
        ("6k1/2n2ppp/8/3N4/8/8/8/1R2R1K1 w - - 0 1", {"b1b8": 2, "d5e7": 2}),
        ("6rk/6pp/8/6N1/8/8/8/K7 w - - 0 1", {"g5f7": 4}),
        ("k7/8/8/8/6n1/8/6PP/6RK b - - 0 1", {"g4f2": 4}),
        ("8/8/8/4k3/8/8/1K6/7R w - - 0 1", {"h1e1": 1, "h1h5": 1}),
    ],
)
def test_the_first_guess_likes_safe_checks_of_a_king_with_little_room(fen, liked):
    game, referee = make_game("pgx:chess"), at(fen)
    logits = np.asarray(game.first_guess(game.tactics(referee.states.observation, None)[0])[1][0])
    names = (x.uci() for x in chess.Board(fen).legal_moves)
    found = {x: logits[game.action_named(x, referee.stones[0], referee.colour)] for x in names}
    assert {name: x for name, x in found.items() if x} == liked


def test_random_games_of_shogi_go_as_python_shogi_has_them():
    game, rng, kinds = make_game("pgx:shogi"), np.random.default_rng(0), set()
    for _ in range(2):
        referee, board = Referee(game, 1), shogi.Board()
        while not referee.ended[0] and len(referee.lines[0]) < 150:
            names = legal_names(referee)
            assert names == {x.usi() for x in board.legal_moves}, board.sfen()
            if len(referee.lines[0]) % 25 == 24:
                read = at(board.sfen(), game="pgx:shogi")
                assert (legal_names(read), read.colour) == (names, referee.colour)
                np.testing.assert_array_equal(read.states.observation, referee.states.observation)
            name = rng.choice(sorted(names))
            action = game.action_named(name.lower(), referee.stones[0], referee.colour)
            referee.play(np.array([action]))
            board.push_usi(name)
            kinds |= {*name} & {*"*+"}
            row, column = 8 - game.action_cells[action, :2]  # as the other side now sees it
            assert np.asarray(referee.states.observation)[0, row, column, 31:45].any()
        assert referee.describe().splitlines()[-1].split()[:2] == board.sfen().split()[:2]
    assert kinds == {"*", "+"}
    many = "4k4/9/9/9/9/9/9/9/4K4 w 12P3p 1"
    assert at(many, game="pgx:shogi").describe().endswith(many)


class Slide:
    """One piece on a row of nine, which steps to the left or the right."""

    def start(self):
        return Turn(4, np.ones(18, bool), False, 0)

    def play(self, place, ply, action):
        return Turn(place, np.ones(18, bool), ply > 3, 0)

    def observe(self, place, ply, colour):
        return (np.arange(9) == place)[None, :, None]


def sliding(table):
    kind = type("Sliding", (Game,), {"action_cells": table})
    return kind("slide", BoardEnv("slide", Slide()), max_plies=9)


def test_a_users_action_cells_move_the_logits_with_the_piece():
    table = np.array([(0, column, side) for side in (0, 1) for column in range(9)])
    network = Network(sliding(table), Architecture(1, 8, 8))
    planes = (np.arange(9) == np.array([[3], [5]]))[:, None, :, None]
    logits = jax.jit(network.predict)(random_weights(network), planes).logits.reshape(2, 2, 9)
    np.testing.assert_allclose(logits[0, :, 3], logits[1, :, 5], atol=1e-5)
    assert not np.allclose(logits[0, :, 3], logits[0, :, 5], atol=1e-3)
    for wrong, cause in (table[1:], "must be"), (table + 1, "must be"), (table * 0, "the same"):
        with pytest.raises(UsageError, match=cause):
            check_shapes(sliding(wrong))
