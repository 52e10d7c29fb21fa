import re

import numpy as np
import pytest
from sgfmill import sgf, sgf_grammar, sgf_moves

from rgsc_jax import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.records.reader import parse_record, read_record
from rgsc_jax.games.records.referee import Referee, SetUp
from rgsc_jax.games.records.writer import Moves, write_record
from rgsc_jax.play.match import play_match
from rgsc_jax.play.named_players import save_record, to_record
from rgsc_jax.play.players.player import DevicePlayer, random_policy
from tests.helpers import actions_of, random_games, stones_of

RANDOM = DevicePlayer("random", random_policy)
NAMES = ("a];B[aa]\\", "gtp:é")


@pytest.fixture
def read(tmp_path):
    def moves(name, data):
        (tmp_path / "a.sgf").write_bytes(data if isinstance(data, bytes) else data.encode())
        line = read_record(tmp_path / "a.sgf", make_game(name)).records[-1].line
        return " ".join(make_game(name).action_names[action] for action in line)

    return moves


def test_sgfmill_replays_our_go_records_to_the_same_board_and_score():
    game = make_game("go5")
    for played in play_match(game, RANDOM, RANDOM, 32, 0):
        record = sgf.Sgf_game.from_string(to_record(game, played, NAMES))
        board, moves = sgf_moves.get_setup_and_moves(record)
        for colour, point in moves:
            if point:
                board.play(*point, colour)
        stones = [{"b": 1, "w": -1, None: 0}[board.get(4 - r, c)] for r, c in np.ndindex(5, 5)]
        lead = board.area_score() - record.get_komi()
        assert tuple(stones) == played.stones
        assert record.get_root().get("RE") == f"{'B' if lead > 0 else 'W'}+{abs(lead)}"
        assert np.sign(lead) == played.black_reward
        assert record.get_player_name("b") == NAMES[not played.first_is_black]


@pytest.mark.parametrize("name", ["go5", "hex3", "othello4", "connect4"])
@pytest.mark.slow
def test_what_is_written_reads_back_and_nothing_is_overwritten(name, tmp_path):
    game, games = make_game(name), list(play_match(make_game(name), RANDOM, RANDOM, 32, 0, 1))
    assert not game.extra_action or any(game.cells in played.moves for played in games)
    for played in games:
        save_record(tmp_path, game, played, NAMES)
    lines = [tuple(read_record(path, game).records[-1].line) for path in sorted(tmp_path.iterdir())]
    assert lines == [played.moves for played in games]


@pytest.mark.parametrize(
    ("name", "moves", "header", "points"),
    [
        ("othello4", "b1 pass", (b"2", b"4"), [b"ba", b""]),
        ("connect4", "4 4 1", (b"0", b"7:6"), [b"df", b"de", b"af"]),
    ],
)
def test_the_other_games_are_written_too(name, moves, header, points):
    game = make_game(name)
    line = actions_of(game, moves)
    text = write_record(game, Moves(line, [ply % 2 for ply in range(len(line))]), {"RE": "0"})
    root, *nodes = sgf_grammar.parse_sgf_game(text.encode()).sequence
    assert (*root["GM"], *root["SZ"], *root["RE"]) == (*header, b"0")
    assert [node["BW"[ply % 2]][0] for ply, node in enumerate(nodes)] == points


GO = "(;GM[1]CA[{}]SZ[5]KM[7.50]\nC[表]\n;B[aa]C[a \\] b];W[tt]\n(;B[bc];W[])(;B[ee]))\n"


@pytest.mark.parametrize(
    "data",
    [
        GO.format("UTF-8").encode("utf-8-sig"),
        GO.format("UTF-8").replace("\n", "\r\n").encode("utf-16"),
        GO.format("Shift_JIS").encode("shift_jis"),  # the character's second byte is a backslash
        ("From: a friend\n\n" + GO.format("UTF-8") + "(;SZ[9])").encode(),
        GO.format("UTF-8").upper().encode(),
        GO.format("UTF-8").lower().encode(),
    ],
    ids=["bom", "utf16-crlf", "shift-jis", "surrounded", "capitals", "small"],
)
def test_go_as_tools_save_it(read, data):
    assert read("go5", data) == "a5 pass b3 pass"


@pytest.mark.parametrize(
    ("name", "text", "moves"),
    [
        ("go5", "(;SZ[5]HA[2]AB[bb:cb];W[dd])", "d2"),
        ("go5", "(;GM[1]GM[1]SZ[5]SZ[5];B[aa]B[aa])", "a5"),
        ("hex3", "(;FF[4]SZ[3]RE[B];W[ab];B[swap];W[cc];B[resign])", "a2 swap c3"),
        ("othello4", "(;GM[2]SZ[4]AB[c2][b3]AW[b2][c3]PL[B];B[b1];W[c1])", "b1 c1"),
        ("hex3", "(;GM[11]SZ[3];B[b1];W[SWAP];W[c2];B[a3])", "b1 swap b3 c1"),
        ("hex3", "(;GM[11]SZ[3:3];B[b1];W[swap-pieces];B[c2];W[resign])", "b1 swap c2"),
        ("hex3", "(;SZ[3];B[ba];W[cc])", "b1 c3"),
        ("othello4", "(;GM[2]SZ[4]AB[cb][bc]AW[bb][cc];B[BA];W[c1])", "b1 c1"),
    ],
)
def test_set_ups_and_swaps(read, name, text, moves):
    assert read(name, text) == moves


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "go5",
            "(;SZ[5];B[aa];W[af])",
            "move 2, White's [af], is illegal: the point is off the board",
        ),
        (
            "go5",
            "(;SZ[5];B[ab];W[cc];B[ba];W[aa])",
            "move 4, White's [aa], is illegal: it is suicide",
        ),
        ("go5", "(;SZ[5];B[aa];AE[aa])", "edits the board before move 2"),
        ("go5", "(;GM[1];B[aa])", "its board size is 19"),
        ("go5", "(;GM[11]SZ[5])", "game type GM[11]"),
        ("go5", "(;SZ[5]KM[lots])", "komi 'lots' is not a number"),
        ("go5", "(;SZ[5];B[aa", "is not SGF, or is cut short"),
        ("go5", "(;SZ[5]" + ";B[]" * 2001 + ")", "over the limit of 2000 moves"),
        ("hex3", "(;SZ[3];B[a1];B[a2])", "move 2, Black's [a2], is illegal: it is White's turn"),
        (
            "hex3",
            "(;SZ[3];B[a1];W[b1];B[a2];W[b2];B[a3];W[b3])",
            "move 6, White's [b3], is illegal: the game is over",
        ),
        ("hex3-noswap", "(;SZ[3];B[a1];W[swap])", "'swap' is not a move in hex3-noswap"),
        ("othello4", "(;SZ[4];B[aa])", "move 1, Black's [aa], is illegal: it flips no disc"),
        ("othello4", "(;SZ[4];B[PA])", "is illegal: there is a disc to flip"),
        ("go5", "(;SZ[5]AB[ab][ba]AW[aa])", "a stone cannot stand there"),
        ("go5", "(;SZ[5]AB[ab][ba]AW[aa]PL[W])", "a stone cannot stand there"),
        ("connect4", "(;SZ[7:6]AB[aa])", "a stone cannot stand there"),
        ("hex3", "(;SZ[3]AB[d1])", "AB[d1] is not on the board"),
        ("hex3", "(;SZ[3]AB[a1][a2][a3]AW[c1];W[b1])", "the game is over"),
        ("connect4", "(;SZ[7:6];B[df];W[df])", "a disc does not come to rest there"),
    ],
    ids=lambda value: value[:24],
)
def test_a_record_we_cannot_use_names_the_move_and_the_cause(read, name, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read(name, text)


def last(name, text, number=1):
    return parse_record(text.encode(), "a.sgf", make_game(name), number).records[-1]


@pytest.mark.parametrize(
    ("name", "text", "colour", "stones"),
    [
        ("go5", "(;SZ[5]AB[aa]AW[ba]PL[W])", 1, {0: 1, 1: -1}),
        ("go5", "(;SZ[5]AB[aa]AW[ba])", 0, {0: 1, 1: -1}),
        ("go5", "(;SZ[5]HA[2];AB[aa][ee])", 1, {0: 1, 24: 1}),
        ("go5", "(;SZ[5];B[aa];PL[B])", 0, {0: 1}),
        ("go5", "(;SZ[5]AB[ab]AW[aa];B[ba])", 1, {1: 1, 5: 1}),
        ("hex3", "(;GM[11]SZ[3]AB[a1][b2]AW[c3]PL[B])", 0, {0: 1, 4: 1, 8: -1}),
        ("hex3", "(;GM[11]SZ[3];W[a1])", 0, {0: -1}),
        ("othello4", "(;SZ[4]AE[bc][cc]AB[cb]AW[bb]PL[W];W[db])", 0, {5: -1, 6: -1, 7: -1}),
        ("connect4", "(;SZ[7:6]AW[af][bf];W[ae])", 0, {28: -1, 35: -1, 36: -1}),
        ("gomoku5", "(;SZ[5]AW[cc]PL[W])", 1, {12: -1}),
    ],
)
def test_a_set_up_with_either_side_to_move_is_read_and_written(name, text, colour, stones):
    record = last(name, text)
    again = last(name, write_record(make_game(name), Moves.of(record.referee), {}))
    for each in (record, again):
        assert {i: x for i, x in enumerate(each.stones.ravel().tolist()) if x} == stones
        assert each.colour == colour


@pytest.mark.parametrize("name", ["go5", "hex5", "othello4", "connect4", "gomoku5"])
def test_a_position_that_is_set_up_plays_on_as_the_one_that_was_reached(name):
    game = make_game(name)
    for moves, states in random_games(name)[:8]:
        ply = min(6, len(moves) - 1) - len(moves) % 2
        referee = Referee(game, 1, SetUp.of(stones_of(states[ply], ply), ply % 2))
        for move, state in zip(moves[ply:], states[ply:], strict=False):
            if referee.lines[0] or not game.superko:  # a set-up has no ko
                np.testing.assert_array_equal(
                    referee.states.legal_action_mask[0], state.legal_action_mask
                )
            referee.play(np.array([move]))
            if len(referee.lines[0]) == 30 and game.superko:  # whose limit of moves counts anew
                break
        else:
            assert (referee.ended[0], referee.black_rewards[0]) == (True, states[-1].rewards[0])


@pytest.mark.parametrize(
    ("properties", "komi"),
    [
        ("KM[6,5]", 6.5),
        ("KM[.5]", 0.5),
        ("KM[-3]", -3),
        ("KM[3.75]", 7.5),
        ("KM[375]RU[Chinese]AP[foxwq]", 7.5),
        ("KM[750]RU[Chinese]AP[foxwq]", 7.5),
        ("KM[650]RU[Japanese]", 6.5),
        ("KM[50]AP[foxwq]", 0.5),
    ],
)
def test_the_records_komi_decides_the_game(properties, komi):
    record = last("go5", f"(;SZ[5]{properties};B[];W[])")
    assert (record.referee.komi, record.black_reward) == (komi, -np.sign(komi))


def test_a_file_holds_many_games_and_a_broken_one_spoils_no_other():
    text = "(;SZ[5]C[) (;];B[aa])\n(;SZ[5];B[aa]\n(;SZ[5];B[ba](;W[ca])(;W[da]))"
    assert (last("go5", text).line, last("go5", text, 3).line) == ([0], [1, 2])
    with pytest.raises(UsageError, match="game 2: it is not SGF"):
        last("go5", text, 2)
    with pytest.raises(UsageError, match="has no game 4"):
        last("go5", text, 4)


def test_a_pass_in_hex_gives_the_move_to_the_other_side():
    text = b"(;GM[11]SZ[3];B[a1];W[pass];B[b2];W[c3])"
    last = parse_record(text, "a.sgf", make_game("hex3")).records[-1]
    assert (last.stones.ravel().tolist(), last.colour) == ([1, 0, 0, 0, 1, 0, 0, 0, -1], 0)
