import json

import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.reader import read_record
from rgsc_jax.games.records.referee import Referee
from rgsc_jax.play.match import handicap_start, play_match, random_openings
from rgsc_jax.play.players.player import DevicePlayer, Player, random_policy
from tests.helpers import SUPERKO, actions_of, tiny_config

RANDOM = DevicePlayer("random", random_policy)


class Prefers(Player):
    """Plays the first allowed move of a list, or else the first allowed of all."""

    def __init__(self, *actions):
        super().__init__("prefers")
        self.actions = actions

    def choose(self, referee, allowed, rng):
        return np.array(
            [next((a for a in self.actions if row[a]), row.argmax()) for row in allowed]
        )


@pytest.mark.parametrize("limit", [512, 3])
def test_pairs_share_an_opening_and_exchange_colours(limit):
    game, first = make_game("connect4"), Prefers(6, 5, 4, 3, 2, 1)
    first.batch_limit = limit
    games = list(play_match(game, first, Prefers(), 12, seed=1, opening_plies=2))
    assert [played.first_is_black for played in games] == [True, False] * 6
    assert len({played.moves[:2] for played in games}) == 6
    for as_black, as_white in zip(games[::2], games[1::2], strict=True):
        assert as_black.moves[:2] == as_white.moves[:2]
        assert (as_black.moves[2:4], as_white.moves[2:4]) == ((6, 0), (0, 6))
    for played in games:  # in Connect Four the last to move has won
        assert played.score == (len(played.moves) % 2 == played.first_is_black)


@pytest.mark.parametrize(
    ("name", "count", "plies", "distinct"), [("connect4", 100, 3, 100), ("hex3", 100, 2, 72)]
)
def test_openings_are_the_shortest_that_vary(name, count, plies, distinct):
    game = make_game(name)
    openings = random_openings(Referee(game, 1), count, None, np.random.default_rng(0))
    assert openings.shape == (count, plies)
    assert len(np.unique(Referee.after(game, openings.tolist()).stones, axis=0)) == distinct


@pytest.mark.slow
def test_a_player_against_itself_scores_about_a_half():
    result = rgsc_jax.match("random", "random", game="othello4", games=1000)
    assert result.score_low < 0.5 < result.score_high
    assert result.score_high - result.score_low < 0.07
    assert result.draws > 0
    assert result.score == (result.wins + result.draws / 2) / 1000
    assert result == rgsc_jax.match("random", "random", game="othello4", games=1000)


def test_a_network_against_itself_plays_each_game_twice(tiny_run):
    result = rgsc_jax.match(tiny_run.path, f"{tiny_run.path}@3", games=40)
    assert (result.score, result.distinct_games) == (0.5, 20)


@pytest.mark.slow
def test_networks_of_different_sizes_and_methods_meet(tiny_run, tmp_path):
    config = tiny_config(
        method="alphazero", iterations=1, network={"channels": 4}, search={"algorithm": "puct"}
    )
    other = rgsc_jax.train(config, tmp_path / "a@b")
    for simulations in (0, 60):
        result = rgsc_jax.match(tiny_run.path, str(other.path), games=40, simulations=simulations)
        assert result.wins + result.losses == 40
    assert 0.4 <= result.score <= 0.6, "with that much search both play 3x3 almost perfectly"


def test_no_player_is_let_break_superko():
    game = make_game("go5")
    *line, repeat = actions_of(game, SUPERKO)
    referee = Referee.after(game, [line])
    assert referee.states.legal_action_mask[0, repeat], "Pgx's mask lets it through"
    assert Prefers(repeat, 12).move(referee, np.random.default_rng(0)).tolist() == [12]


@pytest.mark.parametrize("colour", ["B", "W"])
def test_from_a_given_position_the_first_player_is_always_to_move(colour, tmp_path, capsys):
    (tmp_path / "a.sgf").write_text(f"(;GM[11]SZ[3]AB[c1][c3]AW[a2][b2]PL[{colour}])")  # c2 wins
    flags = f"--game hex3 --games 5 --json --start {tmp_path}/a.sgf"
    assert main(["match", "alphabeta:1", "alphabeta:1", *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["wins"] == 5


def test_the_first_player_gives_the_handicap_as_white():
    game, random = make_game("go5"), DevicePlayer("", random_policy)
    games = list(play_match(game, random, random, 32, 0, origins=handicap_start(game, 3)))
    assert {(x.first_is_black, x.movers[0], sum(x.set_up.stones)) for x in games} == {(False, 1, 3)}
    assert len({x.moves[: x.opening_plies] for x in games}) == 32


@pytest.mark.parametrize("start", ["both.sgf", "."])
def test_each_opening_of_a_collection_is_played_from_both_sides(start, tmp_path, capsys):
    (folder := tmp_path / "openings").mkdir()
    (folder / "both.sgf").write_text("(;GM[11]SZ[3];B[a1])(;GM[11]SZ[3];B[c1];W[b2])")
    flags = f"--game hex3-noswap --games 4 --start {folder / start} --sgf {tmp_path}/games"
    assert main(["match", "alphabeta:1", "random", *flags.split()]) == 0
    games = [read_record(x, make_game("hex3-noswap")) for x in sorted(tmp_path.glob("games/*"))]
    seen = [(x.records[-1].line[0], x.players[0]) for x in games]
    assert seen == [(cell, black) for cell in (0, 2) for black in ("alphabeta:1", "random")]


def test_the_first_games_of_a_huge_match_need_only_their_own_openings(monkeypatch):
    def counted(origin, count, *others, **options):
        asked.append(count)
        return random_openings(origin, count, *others, **options)

    asked = []
    monkeypatch.setattr("rgsc_jax.play.match.random_openings", counted)
    next(play_match(make_game("connect4"), Prefers(), Prefers(), 200_000, 0))
    assert sum(asked) <= 2048
