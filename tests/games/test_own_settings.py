"""A game's and a trunk's own settings go wherever the run goes."""

import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.registry import ALL_GAMES, parse_game
from tests.helpers import tiny_config

FILE = """
from dataclasses import dataclass
from flax import nnx
from rgsc_jax.games.hex import Hex

class Sized(Hex):
    @dataclass(frozen=True)
    class Settings:
        size: int = 4

    def __init__(self):
        super().__init__(self.own.size, swap=False)

class Flat(nnx.Module):
    @dataclass
    class Settings:
        width: "int" = 2

    def __init__(self, shape, config, rngs):
        self.layer = nnx.Linear(shape[-1], self.own.width, rngs=rngs)

    def __call__(self, planes, training):
        return self.layer(planes)
"""


@pytest.mark.slow
def test_they_are_trained_with_stored_played_and_fine_tuned(tmp_path):
    (tmp_path / "own.py").write_text(FILE)
    game, trunk, out = f"{tmp_path}/own.py:Sized", f"{tmp_path}/own.py:Flat", tmp_path / "run"
    config = tiny_config(
        game=game, network={"trunk": trunk}, own={"size": 3, "width": 5}, iterations=1
    )
    assert config.selfplay.states == 8 * 2 * 5, "the preset is sized for that board"
    rgsc_jax.train(config, out)
    assert main(["train", "--out", str(out), "--iterations", "2", "--no-final-match"]) == 0
    agent = rgsc_jax.load_agent(out, game=game)
    assert len(agent.action_names) == 9
    assert agent.weights.params["trunk"]["module"]["layer"]["bias"].shape == (5,)
    assert rgsc_jax.match(out, "random", games=4).games == 4
    settings = {"preset": "smoke", "iterations": 1, "strength": {"opponent": "none"}}
    tuned = rgsc_jax.configure(init_from=out, method="alphazero", **settings)
    assert rgsc_jax.train(tuned, tmp_path / "tuned").config.own == {"size": 3, "width": 5}


def test_each_value_is_a_game_of_its_own(tmp_path):
    (tmp_path / "own.py").write_text(FILE)
    names = [
        tiny_config(game=f"{tmp_path}/own.py:Sized", own={"size": x}).game_name for x in (2, 1)
    ]
    assert [make_game(name).cells for name in names] == [4, 1]
    assert parse_game(names[0]).facts == (2, 4, 4, False)


@pytest.mark.parametrize(
    "name",
    [x for x in ALL_GAMES if x.size in (4, 5) or x.source in ("tic_tac_toe", "minatar-breakout")],
    ids=str,
)
def test_the_registrys_facts_are_the_games(name):
    game = make_game(str(name))
    assert name.facts == (game.num_players, game.cells, game.max_plies, game.has_chance)
    assert game.has_chance == (game.num_players == 1)
