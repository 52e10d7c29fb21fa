import jax
import jax.numpy as jnp
import pgx
import pytest

from rgsc_jax import Game, UsageError
from rgsc_jax.games import make_game
from tests.games.dice_games import Lottery, LotteryGame, Race, RaceGame, game_of


def die_of(key):
    return jax.random.randint(key, (), 1, 7)


class KeepsItsFirstKey(Race):
    def start(self, key):
        return self.turn({"totals": jnp.zeros(2, jnp.int32), "key": key})

    def play(self, board, ply, action):
        key, own = jax.random.split(board["key"])
        return self.moved(board | {"key": key}, ply, action, die_of(own))


class KeepsAFixedKey(KeepsItsFirstKey):
    def start(self):
        return super().start(jax.random.key(0))


class KeepsTheLastStepsKey(KeepsItsFirstKey):
    def play(self, board, ply, action, key):
        return self.moved(board | {"key": key}, ply, action, die_of(board["key"]))


class DrawsByThePly(Race):
    def play(self, board, ply, action):
        return self.moved(board, ply, action, die_of(jax.random.fold_in(jax.random.key(0), ply)))


class ThrowsAllItsDiceFirst(Race):
    def start(self, key):
        dice = jax.random.randint(key, (30,), 1, 7)
        return self.turn({"totals": jnp.zeros(2, jnp.int32), "dice": dice})

    def play(self, board, ply, action):
        return self.moved(board, ply, action, board["dice"][ply])


class MayBeginWon(Race):
    def start(self, key):
        return self.turn({"totals": jnp.array([2 * die_of(key), 0])})


class HasAFixedTable(Race):
    def play(self, board, ply, action):
        return self.moved(
            board, ply, action, jax.random.randint(jax.random.key(0), (30,), 1, 7)[ply]
        )


def of_pgx(name, max_plies):
    def construct(self):
        Game.__init__(self, name, pgx.make(name), max_plies)

    return type("OfPgx", (Game,), {"__init__": construct})


@pytest.mark.parametrize(
    ("game", "message"),
    [
        *(
            (game_of(rules()), "its step draws from a key in its state")
            for rules in (KeepsItsFirstKey, KeepsAFixedKey, KeepsTheLastStepsKey, DrawsByThePly)
        ),
        (game_of(ThrowsAllItsDiceFirst()), "its start hides something"),
        (of_pgx("kuhn_poker", 4), "its start hides something"),
        (game_of(MayBeginWon()), "at the start, it has ended already"),
        (game_of(Lottery(jnp.inf), players=1), "its reward is (inf|nan). It must be finite"),
        (game_of(Lottery(2.0), max_reward=1.5), "be at most its max_reward of 1.5"),
        ("pgx:leduc_holdem", "has hidden information"),
    ],
)
def test_a_game_that_search_would_cheat_at_or_misjudge_is_refused(game, message):
    with pytest.raises(UsageError, match=message):
        make_game(game)


@pytest.mark.parametrize(
    ("game", "facts"),
    [
        (RaceGame, (2, True, True)),
        (LotteryGame, (1, True, True)),
        (game_of(HasAFixedTable()), (2, False, False)),
        (game_of(KeepsItsFirstKey(), has_chance=False), (2, False, False)),
        (of_pgx("tic_tac_toe", 9), (2, False, False)),
        pytest.param(of_pgx("minatar-breakout", 100), (1, True, True), marks=pytest.mark.slow),
        pytest.param(of_pgx("backgammon", 2000), (2, True, True), marks=pytest.mark.slow),
    ],
)
def test_players_and_chance_are_found_out(game, facts):
    game = make_game(game)
    assert (game.num_players, game.has_chance, game.random_steps) == facts


def test_the_size_of_rewards_is_found_out():
    assert make_game(LotteryGame).reward_unit == 512
    assert make_game(game_of(Lottery(3.0))).max_reward == 3
