import re

import numpy as np
import pytest
from sgfmill import sgf, sgf_grammar, sgf_moves

from rgsc_jax import UsageError
from rgsc_jax.arena.match import play_match
from rgsc_jax.arena.saved_games import save_sgf, to_sgf
from rgsc_jax.arena.scores import Played
from rgsc_jax.games import make_game
from rgsc_jax.players.player import DevicePlayer, random_policy
from rgsc_jax.records.sgf_reader import read_sgf
from tests.helpers import actions_of

RANDOM = DevicePlayer("random", random_policy)
NAMES = ("a];B[aa]\\", "gtp:é")


@pytest.fixture
def read(tmp_path):
    def moves(name, data):
        (tmp_path / "a.sgf").write_bytes(data if isinstance(data, bytes) else data.encode())
        line = read_sgf(tmp_path / "a.sgf", make_game(name)).records[-1].line
        return " ".join(make_game(name).action_names[action] for action in line)

    return moves


def test_sgfmill_replays_our_go_records_to_the_same_board_and_score():
    game = make_game("go5")
    for played in play_match(game, RANDOM, RANDOM, 32, 0):
        record = sgf.Sgf_game.from_string(to_sgf(game, played, NAMES))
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
def test_what_is_written_reads_back_and_nothing_is_overwritten(name, tmp_path):
    game, games = make_game(name), list(play_match(make_game(name), RANDOM, RANDOM, 32, 0, 1))
    assert not game.extra_action or any(game.cells in played.moves for played in games)
    for played in games:
        save_sgf(tmp_path, game, played, NAMES)
    lines = [tuple(read_sgf(path, game).records[-1].line) for path in sorted(tmp_path.iterdir())]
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
    text = to_sgf(
        game, Played(tuple(actions_of(game, moves)), 0, True, 0, (0,) * game.cells), NAMES
    )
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
    ],
    ids=["bom", "utf16-crlf", "shift-jis", "surrounded", "capitals"],
)
def test_go_as_tools_save_it(read, data):
    assert read("go5", data) == "a5 pass b3 pass"


@pytest.mark.parametrize(
    ("name", "text", "moves"),
    [
        ("go5", "(;SZ[5]HA[2]AB[bb:cb];W[dd])", "b4 pass c4 d2"),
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
        ("othello4", "(;SZ[4]AB[bb][cc]AW[cb][bc])", "edits the board before move 1"),
        ("connect4", "(;SZ[7:6];B[df];W[df])", "a disc does not come to rest there"),
    ],
    ids=lambda value: value[:24],
)
def test_a_record_we_cannot_use_names_the_move_and_the_cause(read, name, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read(name, text)
