"""Real records: cut anywhere, with a false komi, a handicap as moves, or other rules."""

import random

import pytest

from rgsc_jax import UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.records.collection import read_collection
from rgsc_jax.games.records.reader import parse_record
from rgsc_jax.games.records.transcript import Unusable, main_line, split_games
from tests.helpers import SUPERKO

COMMENTS = [
    *("good", ":-) (;", "a [3k\\] said (so)", "back\\\\", "黒の勝ち", "two\nlines"),
    *("try (;B[aa\\];W[bb\\])", "it began (;GM[1\\]FF[4\\]SZ[5\\])"),
]


def random_game(rng):
    def node(colour):
        comment = f"C[{rng.choice(COMMENTS)}]" * (rng.random() < 0.3)
        return f";{colour}[{rng.choice('abcde')}{rng.choice('abcde')}]{comment}"

    def line(depth):
        moves = "".join(node("BW"[x % 2]) for x in range(rng.randint(1, 4)))
        branches = rng.choice([0, 0, 2]) if depth < 2 else 0
        return moves + "".join(f"({line(depth + 1)})" for _ in range(branches))

    root = ["GM[1]", "FF[4]", "SZ[5]", "PB[x [3k\\]]", f"RE[{rng.choice('BW')}+R]", "XY[a][b]"]
    root += [f"GN[{rng.getrandbits(40)}]"]
    rng.shuffle(root)
    return f"({rng.choice(['', ' ', chr(10)])};{''.join(root)}{line(0)})"


def games_in(data):
    found = []
    for text in split_games(data, "a file"):
        try:
            found.append(without_comments(main_line(text)))
        except Unusable:
            continue
    return found


def without_comments(nodes):
    return [{key: x for key, x in node.items() if key != "C"} for node in nodes]


@pytest.mark.parametrize("seed", range(8))
def test_however_games_are_cut_none_is_invented_and_no_whole_one_is_lost(seed):
    rng = random.Random(seed)
    for _ in range(400):
        data, whole = b"", []
        for number in range(rng.randint(1, 6)):
            text = random_game(rng).encode()
            if number == 0 and rng.random() < 0.3:  # as the second part of a split file begins
                text = text[rng.randrange(text.index(b";B[")) + 1 :]
            elif rng.random() < 0.4:
                text = text[: rng.randrange(len(text))] + rng.choice([b"", b"", b"\0" * 9])
            else:
                whole.append(without_comments(main_line(text.decode())))
            data += text + rng.choice([b"", b"\n", b"\r\n\r\n"])
        if b"\0" not in data[:4] and (whole or b"\0" not in data):
            assert games_in(data) == whole, data


def test_a_file_keeps_its_whole_games_wherever_it_begins_or_ends():
    rng = random.Random(0)
    texts = [random_game(rng) for _ in range(12)]
    games, ends = [without_comments(main_line(x)) for x in texts], [0]
    for text in texts:
        ends.append(ends[-1] + len(text))
    text = "".join(texts)
    for place in range(1, len(text)):
        before, after = sum(x <= place for x in ends[1:]), sum(x < place for x in ends[:-1])
        assert games_in(text[:place].encode("utf-16") + b"(") == games[:before]
        assert games_in(text[place:].encode()) == games[after:], place


@pytest.mark.parametrize(
    ("root", "moves", "games", "skipped"),
    [
        ("RE[B+R]", ";B[aa]C[cu\n(;SZ[5]RE[W+R];B[bb]", [("b4", -1)], "not SGF, or cut short"),
        ("KM[0]RE[B+3.5]", ";B[aa]", [("a5", 1)], None),
        ("KM[0]RE[B+3]", ";B[aa]", [("a5", -1)], None),
        ("KM[5.5]RE[B+0.75]", ";B[aa]", [("a5", 1)], None),
        ("HA[0]RE[B+R]", ";B[bb];B[dd];W[cc]", [], "a set-up position"),
        ("HA[2]RE[B+R]", ";B[bb];W[];B[dd];W[cc]", [], "a set-up position"),
        ("RE[B+R]", ";B[bb];W[];B[dd]", [("b4 pass d2", 1)], None),
        ("RE[W+R]", ";B[bb];W[cc];B[dd];B[aa];W[ee]", [("b4 c3 d2", -1)], None),
    ],
)
def test_what_a_record_teaches(tmp_path, root, moves, games, skipped):
    game = make_game("go5")
    (tmp_path / "a.sgf").write_text(f"(;SZ[5]RE[B+R];B[cc]) (;SZ[5]{root}{moves})")
    (lines, lengths), rewards, causes = read_collection(tmp_path, game, lambda count: None)
    names = [
        " ".join(game.action_names[x] for x in y[:n]) for y, n in zip(lines, lengths, strict=True)
    ]
    assert list(zip(names, rewards, strict=True))[1:] == games
    assert causes == ({skipped: 1} if skipped else {})


def reviewed(root, moves):
    game = make_game("go5").without_move_limit()
    nodes = "".join(f";{'BW'[ply % 2]}[{move}]" for ply, move in enumerate(moves.split()))
    return parse_record(f"(;SZ[5]{root}{nodes})".encode(), "a record", game).records


def test_a_handicap_as_moves_and_a_false_komi_are_reviewed_as_what_they_mean():
    game = make_game("go5").without_move_limit()
    (moves, placed) = (
        parse_record(f"(;SZ[5]{x};W[cc])".encode(), "", game).records[-1].referee
        for x in ("KM[0]RE[W+0.5];B[bb];B[dd]", "AB[bb][dd]")
    )
    assert (moves.set_up, moves.lines, moves.komi) == (placed.set_up, placed.lines, 7.5)


def test_a_move_that_only_the_records_rules_allow_loads_for_review():
    repeating, suicide = reviewed("RU[Japanese]", SUPERKO), "a1 b2 e5 a2 e4 c1 b1"
    assert len(repeating) == len(SUPERKO.split()) + 1
    assert (repeating[-1].stones == repeating[-4].stones).all()
    last = reviewed("RU[NZ]", suicide)[-1]
    assert (last.stones[-1].tolist(), last.colour) == ([0, 0, -1, 0, 0], 1)
    for rules, moves in (("Chinese", SUPERKO), ("Tromp-Taylor", SUPERKO), ("Japanese", suicide)):
        with pytest.raises(UsageError, match="is illegal"):
            reviewed(f"RU[{rules}]", moves)
